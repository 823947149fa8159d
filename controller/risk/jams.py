"""Finds the queues on the freeway, and judges whether the meters can still clear each."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controller.diagram import Array
from controller.interface import Estimate
from controller.limits import standing_queues
from controller.road import Road
from controller.traffic.ways import Ways

# A station is queued below this share of its free speed, unless it is too empty to hold a queue.
QUEUED_SPEED_SHARE = 0.52
QUEUED_OCCUPANCY = 0.1
SPEED_MEMORY_S, LASTING_SPEED_MEMORY_S, OUTFLOW_MEMORY_S = 20.0, 180.0, 90.0
LEAST_DISCHARGE = 0.4
# Clearing a queue takes some time, and an inflow a little below its discharge.
CLEARING_S = 300.0
UNDERSHOOT = 0.97
# Holding a ramp back is wasteful where few of its vehicles would have joined the queue.
LEAST_SHARE = 0.3

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Jams:
    """Arrays run over links."""

    discharge: Array
    """What leaves a queue's first link. Elsewhere it is infinite."""
    clearable: Mask
    """The links of queues that the ramps have room for, and those that they will grow into."""
    lost: Mask
    """The same for the other queues."""
    demand: Array
    """[link, step]: what enters it, where queues pass only their discharge."""


class JamWatch:
    def __init__(self, road: Road, ways: Ways, clearing_share: float, stakes_s: Array) -> None:
        """A queue whose head is on a link loses that many seconds of its discharge by the peak's end."""
        self._stakes_s = stakes_s
        self._road, self._ways, self._clearing_share = road, ways, clearing_share
        self._station_links = np.array([station.link for station in road.stations])
        self._segment_links = np.repeat(
            range(len(road.links)), [len(one.segment_lengths) for one in road.links]
        )
        self._first_stations = road.segment_stations[0, [part.start for part in road.segments]]
        self._free_speed = np.array([link.diagram.free_flow_speed for link in road.links])
        self._capacity = np.array([link.diagram.capacity for link in road.links])
        self._feeds = road.usual_splits > 0
        shares = ways.share[[ramp.link for ramp in road.on_ramps]]
        self._ramp_shares = np.where(shares > LEAST_SHARE, shares, 0)
        self._outflow, self._lasting_speed = np.zeros(len(road.links)), np.ones(len(road.stations))
        self.speed = np.ones(len(road.stations))
        """Each station's, as a share of its free speed."""
        self.queued = np.zeros(len(road.stations), bool)
        self._jammed = np.zeros(len(road.links), bool)

    def update(self, estimate: Estimate) -> None:
        road, occupancy = self._road, estimate.station_occupancy
        speed = np.minimum(estimate.station_speed / self._free_speed[self._station_links], 1.1)
        for smoothed, latest, memory in (
            (self.speed, np.where(occupancy > QUEUED_OCCUPANCY / 2, speed, 1), SPEED_MEMORY_S),
            (self._lasting_speed, self.speed, LASTING_SPEED_MEMORY_S),
            (self._outflow, estimate.station_flow[road.last_stations], OUTFLOW_MEMORY_S),
        ):
            smoothed += road.period / (road.period + memory) * (latest - smoothed)
        self.queued = (self.speed < QUEUED_SPEED_SHARE) & (occupancy > QUEUED_OCCUPANCY)
        self._jammed = np.bincount(self._station_links, self.queued, len(road.links)) > 0

    def moving_share(self) -> Array:
        """The share of each segment's vehicles that a plan should move on at free speed.

        A link that has long been slow, though not queued, will go on holding the rest.
        """
        speeds = np.maximum(self._lasting_speed, self.speed)[self._road.segment_stations]
        return np.where(self._jammed[self._segment_links], 1, (speeds[0] + speeds[1]) / 2)

    def judge(self, estimate: Estimate, demand: Array) -> Jams:
        """`demand` [link, step] is what would enter each link if nothing held it up."""
        road, jammed = self._road, self._jammed
        discharge, (clearable, lost) = np.full(len(jammed), np.inf), np.zeros((2, len(jammed)), bool)
        if not jammed.any():
            return Jams(discharge, clearable, lost, demand)
        is_head = jammed & ~(self._feeds @ self.queued[self._first_stations])
        leaving = np.clip(self._outflow, LEAST_DISCHARGE * self._capacity, self._capacity)
        surplus = np.maximum(estimate.density - (leaving / self._free_speed)[self._segment_links], 0)
        delayed = jammed * np.bincount(self._segment_links, surplus * road.segment_lengths)
        standing, room = standing_queues(road, estimate)
        demand, heads = demand.copy(), np.flatnonzero(is_head)
        # Those with the fewest links before them come first.
        for head in heads[np.argsort(np.count_nonzero(self._ways.share[:, heads], axis=0))]:
            body = np.arange(len(jammed)) == head
            while (tail := self._feeds @ body & jammed & ~is_head & ~body).any():
                body |= tail
            shares, excess = self._ramp_shares[:, head], demand[head] - leaving[head]
            needed = delayed[body].sum() + shares @ standing + CLEARING_S * excess[0]
            most = self._clearing_share * min(shares @ room, self._stakes_s[head] * leaving[head])
            (clearable if max(needed, 0) < most else lost)[body | self._feeds @ body] = True
            onward = self._ways.share[head] * (np.arange(len(jammed)) != head)
            demand -= np.outer(onward, np.maximum(excess, 0))
        return Jams(np.where(is_head, UNDERSHOOT * leaving, np.inf), clearable, lost & ~clearable, demand)
