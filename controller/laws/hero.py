"""HERO (Papamichail and Papageorgiou, 2008): ALINEA, with upstream ramps lending their storage."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from controller.diagram import Array
from controller.interface import Estimate, RateLimits
from controller.laws.alinea import Alinea
from controller.limits import standing_queues
from controller.parameters import SearchSpace, require_within
from controller.road import Road

# A master's fullest bottleneck is this near its set point when coordination starts, and when it ends.
NEAR_CRITICAL, UNDERCRITICAL = 0.9, 0.8
RELEASE_SHARE = 0.5


@dataclass
class Hero(Alinea):
    activation: float = 0.3
    """The share of its room that a queue fills before the next ramp upstream is recruited."""
    queue_gain: float = 0.25
    """The share of a slave's missing queue that is made up in one period."""
    proportional_gain_veh_h: float = 0.0
    """Above 0, the local law is PI-ALINEA."""

    search_space: ClassVar[SearchSpace] = Alinea.search_space | {
        "activation": (0.08, 0.5),
        "proportional_gain_veh_h": (0, 100),
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        require_within(self, activation=(0, 1), queue_gain=(0, 1), proportional_gain_veh_h=(0, 2000))
        ramps = range(len(self.road.on_ramps))
        self._chains = [np.array([ramp, *_ramps_upstream(self.road, ramp)]) for ramp in ramps]
        self._slave_counts = np.zeros(len(ramps), int)

    def rates(self, estimate: Estimate, limits: RateLimits) -> Array:
        road, rates = self.road, super().rates(estimate, limits)
        queue, room = standing_queues(road, estimate)
        load = self._worst(estimate.station_occupancy[self._stations] / self._target)
        idle = (queue < RELEASE_SHARE * self.activation * room) | (load < UNDERCRITICAL)
        self._slave_counts[idle] = 0
        for master in np.flatnonzero(~idle):
            cluster = self._cluster(master, queue, room, load[master])
            if len(slaves := cluster[1:]):
                least_queue = room[slaves] * queue[cluster].sum() / room[cluster].sum()
                missing = self.queue_gain * (least_queue - queue[slaves]) / road.period
                rates[slaves] = np.minimum(rates[slaves], estimate.ramp_demand[slaves] - missing)
        return np.maximum(rates, limits.lowest)

    def _change_veh_h(self, shortfall: Array, rise: Array) -> Array:
        return super()._change_veh_h(shortfall, rise) - self.proportional_gain_veh_h * rise[self._stations]

    def _cluster(self, master: np.intp, queue: Array, room: Array, load: float) -> NDArray[np.intp]:
        """The master and its slaves, after recruiting one more if they need it."""
        chain, count = self._chains[master], self._slave_counts[master]
        cluster = chain[: count + 1]
        if load > NEAR_CRITICAL and queue[cluster].sum() > self.activation * room[cluster].sum():
            self._slave_counts[master] = count = min(count + 1, len(chain) - 1)
        return chain[: count + 1]


def _ramps_upstream(road: Road, ramp: int) -> list[int]:
    """The ramps whose traffic reaches this ramp's merge, the nearest first."""
    links = [road.on_ramps[ramp].link]
    for link in links:
        links += [before for before in road.predecessors[link] if before not in links]
    places = {link: place for place, link in enumerate(links) if place}
    found = [(places[one.link], number) for number, one in enumerate(road.on_ramps) if one.link in places]
    return [number for _, number in sorted(found)]
