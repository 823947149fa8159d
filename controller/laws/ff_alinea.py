"""FF-ALINEA (Frejo and De Schutter, 2019): ALINEA, with a set point that falls before an overload arrives."""

from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import ClassVar

import numpy as np

from controller.diagram import Array
from controller.interface import Estimate
from controller.laws.alinea import Alinea
from controller.laws.bottlenecks import Watch, stations_on
from controller.parameters import SearchSpace, require_within
from controller.road import Road

# A standing approach would take for ever to cross.
LEAST_SPEED = 5.0


@dataclass
class FeedForwardAlinea(Alinea):
    """ρ*(k) = ρc − max(0, (La / va) · (Qin − C) / (lanes · Lb)), stated in occupancy.

    La, va and Qin are the approach's length, mean speed and mean flow, and C is the bottleneck's capacity.
    """

    capacity_share: float = 1.0
    """Scales C."""
    bottleneck_m: float = 500.0
    """Lb, the length of road on which the excess vehicles would gather."""

    search_space: ClassVar[SearchSpace] = Alinea.search_space | {
        "capacity_share": (0.85, 1.1),
        "bottleneck_m": (150, 1500),
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        require_within(self, capacity_share=(0.5, 1.5), bottleneck_m=(10, 10_000))
        self._approaches = _Approaches(self.road, self._watches)
        self._capacity = self.capacity_share * np.array([watch.capacity for watch in self._watches])
        self._lanes = np.array([self.road.links[self.road.stations[at].link].lanes for at in self._stations])

    def _shortfall(self, estimate: Estimate) -> Array:
        crossing, inflow = self._approaches.measure(estimate)
        excess = crossing * np.maximum(inflow - self._capacity, 0)
        lowered = self.road.vehicle_length * excess / (self._lanes * self.bottleneck_m)
        return super()._shortfall(estimate) - np.minimum(lowered, self._target)


class _Approaches:
    """The road from the station before a merge to each bottleneck. A station speaks for it up to the next."""

    def __init__(self, road: Road, watches: list[Watch]) -> None:
        self._road = road
        stations, self._lengths, ways = zip(*(_approach(road, watch) for watch in watches), strict=True)
        self._stations = np.array([station for own in stations for station in own], int)
        self._parts = [slice(*ends) for ends in pairwise(accumulate(map(len, stations), initial=0))]
        self._total = np.array([lengths.sum() for lengths in self._lengths])
        self._divisor = np.where(self._total > 0, self._total, 1)
        onward = [way for own in ways for way in own]
        junctions = list(dict.fromkeys(junction for way in onward for junction in way))
        self._from, self._into = np.reshape(junctions, (-1, 2)).astype(int).T
        self._merges = road.ramp_values("link").astype(int)
        # The stations that have a first junction still to pass, a second, and so on, and those junctions.
        numbers = {junction: number for number, junction in enumerate(junctions)}
        self._turns = [
            np.transpose([(place, numbers[way[turn]]) for place, way in enumerate(onward) if turn < len(way)])
            for turn in range(max(map(len, onward), default=0))
        ]

    def measure(self, estimate: Estimate) -> tuple[Array, Array]:
        """The time to cross each, and its mean flow as that will be after the ramps and forks on the way."""
        flow, leaving = estimate.station_flow[self._stations], estimate.station_flow[self._road.last_stations]
        shares = estimate.splits[self._from, self._into]
        joining = np.array([leaving.dot(estimate.splits[:, link]) for link in self._into.tolist()])
        joining -= leaving[self._from] * shares
        joining += np.bincount(self._merges, estimate.ramp_flow, len(leaving))[self._into]
        for turn in self._turns:
            places, junctions = turn[0], turn[1]
            flow[places] = shares[junctions] * flow[places] + joining[junctions]
        speed = self._means(estimate.station_speed[self._stations])
        return self._total / np.maximum(speed, LEAST_SPEED), self._means(flow)

    def _means(self, values: Array) -> Array:
        sums = [lengths.dot(values[part]) for lengths, part in zip(self._lengths, self._parts, strict=True)]
        return np.array(sums) / self._divisor


def _approach(road: Road, watch: Watch) -> tuple[list[int], Array, list[list[tuple[int, int]]]]:
    """Its stations, the length that each speaks for, and the junctions between each and the bottleneck."""
    before = road.predecessors[watch.links[0]][:1] if watch.links else ()
    links = (*before, *watch.links)
    starts = np.cumsum([0, *(road.links[link].length for link in links)])
    places = {
        station: start + road.stations[station].position
        for link, start in zip(links, starts, strict=False)
        for station in stations_on(road, link)[-1 if link in before else 0 :]
    }
    stations = [one for one, place in places.items() if place < places[watch.station]]
    lengths = np.diff([*(places[one] for one in stations), places.get(watch.station, 0.0)])
    ways = [list(pairwise(links[links.index(road.stations[one].link) :])) for one in stations]
    return stations, lengths, ways
