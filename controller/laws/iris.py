"""Minnesota's density-adaptive law, from the manual of its traffic system, IRIS."""

from dataclasses import dataclass
from math import ceil
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from controller.diagram import Array
from controller.errors import InputError
from controller.interface import Estimate, RateLimits
from controller.laws.bottlenecks import stations_on
from controller.limits import BLOCKED_OCCUPANCY, standing_queues
from controller.parameters import SearchSpace, require_within
from controller.road import OnRamp, Road

MILE_M = 1609.344
STEP_S = 30.0
# Shares of the critical density.
DESIRED, LOW = 0.9, 0.75
# The times over which each quantity is averaged.
DENSITY_S, DEMAND_S, FIRST_RATE_S = 60.0, 300.0, 90.0
START_S, RESTART_S, FLUSH_S = 120.0, 300.0, 600.0
# Shares of the ramp's demand.
MOST, MOST_FLUSHING, BACKUP = 1.25, 1.5, 0.5
# The share of its storage, and of its maximum wait, that a queue may use.
USABLE = 0.75


class Phase:
    """Plain numbers, since numpy is slow to compare an array with an enum's member."""

    NOT_STARTED = 0
    METERING = 1
    FLUSHING = 2
    STOPPED = 3


@dataclass
class Iris:
    """Moves each rate towards its most or its least, as the densest stretch ahead is light or heavy."""

    road: Road
    critical_density_veh_km_lane: float = 23.0
    jam_density_veh_km_lane: float = 112.0
    """The density at which a rate drops to its least at once."""
    least_share: float = 0.75
    """The least rate, as a share of the ramp's demand."""
    reach_m: float = 3 * MILE_M
    """The longest stretch, from the station before the merge."""

    search_space: ClassVar[SearchSpace] = {
        "critical_density_veh_km_lane": (17, 34),
        "jam_density_veh_km_lane": (35, 112),
        "least_share": (0.4, 0.9),
        "reach_m": (1000, 5000),
    }

    def __post_init__(self) -> None:
        require_within(
            self,
            critical_density_veh_km_lane=(5, 100),
            jam_density_veh_km_lane=(10, 300),
            least_share=(0, 1),
            reach_m=(0, 50_000),
        )
        if self.jam_density_veh_km_lane <= self.critical_density_veh_km_lane:
            raise InputError("jam_density_veh_km_lane is not above critical_density_veh_km_lane. Raise it.")
        road, ramps = self.road, len(self.road.on_ramps)
        self._critical = self.critical_density_veh_km_lane / 1000
        self._stretches = [_stretches(road, ramp, self.reach_m) for ramp in road.on_ramps]
        self._wait, self._storage = (USABLE * road.ramp_values(key) for key in ("max_wait", "storage"))
        self._min_rate = road.ramp_values("min_rate")
        longest = max(FLUSH_S, self._wait.max())
        self._occupancy = _History(road.period, DENSITY_S, len(road.stations))
        self._density, self._arrivals, self._passages = (
            _History(road.period, longest, ramps) for _ in range(3)
        )
        # The time left to release those who had come by the end of each past period.
        left = self._wait - road.period * np.arange(ceil(longest / road.period))[:, None]
        self._time_left = np.where(left > 1e-6, left, np.inf)
        self._rate, self._backup, self._metered_s = np.zeros((3, ramps))
        self._phase = np.full(ramps, Phase.NOT_STARTED)

    def rates(self, estimate: Estimate, limits: RateLimits) -> Array:
        self._observe(estimate)
        self._change_phase(estimate)
        demand, flushing = self._arrivals.mean(DEMAND_S), self._phase == Phase.FLUSHING
        least = np.maximum(self._least_rate(estimate, demand), self._min_rate)
        most = np.maximum(np.where(flushing, MOST_FLUSHING, MOST) * demand, least)
        least, most = np.minimum(least, limits.highest), np.minimum(most, limits.highest)
        rate = np.minimum(np.maximum(self._rate, least), most)
        self._rate = np.where(flushing, most, self._adapt(rate, least, most))
        return np.where(flushing | (self._phase == Phase.METERING), self._rate, limits.highest)

    def _observe(self, estimate: Estimate) -> None:
        self._occupancy.add(estimate.station_occupancy)
        stations = self._occupancy.mean(DENSITY_S) / self.road.vehicle_length
        self._density.add([max((weights @ stations).tolist()) for weights in self._stretches])
        self._arrivals.add(estimate.ramp_arrivals)
        self._passages.add(estimate.ramp_flow)
        # The minutes for which the entry loops have been covered, times their mean occupancy.
        covered = estimate.ramp_entry_occupancy
        self._backup = (covered > BLOCKED_OCCUPANCY) * (self._backup + covered * self.road.period / 60)

    def _change_phase(self, estimate: Estimate) -> None:
        phase, density = self._phase, self._density
        stopped, metering, flushing = phase == Phase.STOPPED, phase == Phase.METERING, phase == Phase.FLUSHING
        # The light traffic from before a meter started is no reason to stop it.
        self._metered_s = metering * (self._metered_s + self.road.period)
        if np.count_nonzero(flushing):
            phase[flushing & (standing_queues(self.road, estimate)[0] < 1)] = Phase.STOPPED
        phase[(self._metered_s >= FLUSH_S) & (density.mean(FLUSH_S) < LOW * self._critical)] = Phase.FLUSHING
        recent = np.where(stopped, density.mean(RESTART_S), density.mean(START_S))
        starts = ~(metering | flushing) & (recent > DESIRED * self._critical)
        if np.count_nonzero(starts):
            phase[starts] = Phase.METERING
            self._rate = np.where(starts, self._passages.mean(FIRST_RATE_S), self._rate)

    def _least_rate(self, estimate: Estimate, demand: Array) -> Array:
        period, queue, arrivals = self.road.period, estimate.ramp_queue, self._arrivals.latest_first()
        # Those in the queue who had come by the end of each past period.
        ahead = queue - period * (arrivals.cumsum(axis=0) - arrivals)
        wait = (ahead / self._time_left[: len(ahead)]).max(axis=0)
        storage = demand + (queue - self._storage) / self._wait
        backup = (self._backup > 0) * demand * (BACKUP + self._backup)
        return np.maximum(np.maximum(self.least_share * demand, wait), np.maximum(storage, backup))

    def _adapt(self, rate: Array, least: Array, most: Array) -> Array:
        density, desired = self._density.latest_first()[0], DESIRED * self._critical
        jam, light = self.jam_density_veh_km_lane / 1000, density <= desired
        kept = np.maximum(np.where(light, density / desired, (jam - density) / (jam - desired)), 0)
        limit = np.where(light, most, least)
        return limit + (rate - limit) * kept ** (self.road.period / STEP_S)


class _History:
    def __init__(self, period: float, seconds: float, size: int) -> None:
        self._period, self._values, self._count = period, np.zeros((ceil(seconds / period), size)), 0

    def add(self, values: ArrayLike) -> None:
        self._values[1:] = self._values[:-1]
        self._values[0] = values
        self._count += 1

    def latest_first(self) -> Array:
        return self._values[: self._count]

    def mean(self, seconds: float) -> Array:
        """Over the last so many seconds, or all that there have been."""
        count = min(self._count, max(1, round(seconds / self._period)))
        return np.add.reduce(self._values[:count]) / count


def _stretches(road: Road, ramp: OnRamp, reach: float) -> Array:
    """Each row weighs the stations for the mean density from the one before the merge to one after it."""
    before = road.predecessors[ramp.link][:1]
    places = {
        station: road.stations[station].position - road.links[link].length
        for link in before
        for station in stations_on(road, link)[-1:]
    }
    link, start = ramp.link, 0.0
    while (own := stations_on(road, link))[0] not in places:
        places |= {station: start + road.stations[station].position for station in own}
        start += road.links[link].length
        link = next(iter(road.links[link].successors), link)
    stations = np.equal.outer(list(places), range(len(road.stations))).astype(float)
    distance = np.array(list(places.values()))
    distance -= distance[0]
    metres = np.cumsum(np.diff(distance)[:, None] * (stations[:-1] + stations[1:]) / 2, axis=0)
    ends = np.flatnonzero(distance[1:] > 0)
    if not ends.size:
        return stations[:1]
    ends = ends[distance[ends + 1] <= max(reach, distance[ends[0] + 1])]
    return metres[ends] / distance[ends + 1, None]
