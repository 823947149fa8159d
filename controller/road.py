"""What a controller knows in advance: the road's links, ramps and detectors. All units are SI.

Items refer to each other by position in the road's tuples, and to loops by position in `Readings`.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from controller.diagram import Array, Diagram

Item = TypeVar("Item")

SHARED_LOOP_ERROR = 0.07


@dataclass(frozen=True)
class Link:
    """A stretch of freeway. Ramps join at its start and leave at its end."""

    name: str
    lanes: int
    diagram: Diagram
    segment_lengths: tuple[float, ...]
    successors: tuple[int, ...]
    """The links that it feeds, the through branch first."""
    shares: tuple[float, ...]
    """Each successor's usual share of the outflow. The rest leaves the road."""
    road: str = ""
    """The name of its freeway."""

    @property
    def length(self) -> float:
        return sum(self.segment_lengths)


@dataclass(frozen=True)
class Station:
    """One loop in each lane, acceleration and deceleration lanes included."""

    name: str
    link: int
    position: float
    """From the start of its link."""
    loops: tuple[int, ...]


@dataclass(frozen=True)
class OffRamp:
    """An exit at the end of a link, and the loops that count it."""

    name: str
    link: int
    loops: tuple[int, ...]


@dataclass(frozen=True)
class OnRamp:
    """A metered ramp and its merge."""

    name: str
    link: int
    entry_loops: tuple[int, ...]
    """Where its storage begins. Loops go by their places in `Readings`."""
    passage_loops: tuple[int, ...]
    """Just past the meter."""
    storage: float
    """Vehicles that fit between the entry loops and the meter."""
    storage_time: float
    """Free travel time from the entry loops to the meter."""
    merge_time: float
    """Travel time from the meter to the freeway."""
    min_rate: float
    max_rate: float
    max_wait: float
    """The longest that a vehicle should wait."""
    merge_station: int
    """The first station past the merge."""
    breakdown_flow: float
    """The flow past the merge at which a queue forms."""
    discharge_flow: float
    """The flow out of that queue."""
    critical_occupancy: float
    """The merge station's occupancy, as a fraction, at which its flow is greatest."""
    bypass_loops: tuple[int, ...] = ()
    """They count the vehicles that pass beside the meter, which the other loops and the queue leave out."""


@dataclass(frozen=True)
class Bottleneck:
    """A station at which queues are known to start. A value that is not known is None."""

    station: int
    critical_occupancy: float | None = None
    capacity: float | None = None
    ramps: tuple[int, ...] = ()
    """The meters that protect it. With none, each law chooses them by distance."""


@dataclass(frozen=True)
class Road:
    """What a controller knows in advance. Items refer to each other by their places in these tuples."""

    links: tuple[Link, ...]
    on_ramps: tuple[OnRamp, ...]
    off_ramps: tuple[OffRamp, ...]
    stations: tuple[Station, ...]
    loop_count: int
    period: float
    """Seconds between decisions."""
    vehicle_length: float
    bottlenecks: tuple[Bottleneck, ...] = ()
    shared_loop_error: float = SHARED_LOOP_ERROR
    """How far all mainline loops may be off together, as a relative standard deviation."""

    @cached_property
    def predecessors(self) -> tuple[tuple[int, ...], ...]:
        return predecessors_of([link.successors for link in self.links])

    @cached_property
    def entries(self) -> tuple[int, ...]:
        """The links by which unmetered traffic enters."""
        return tuple(index for index, before in enumerate(self.predecessors) if not before)

    @cached_property
    def corridors(self) -> tuple[tuple[int, ...], ...]:
        return corridors_of([link.successors for link in self.links])

    @cached_property
    def segments(self) -> tuple[slice, ...]:
        """Each link's place in arrays that run over all segments."""
        return segment_slices(self.links)

    @cached_property
    def segment_lengths(self) -> Array:
        return np.concatenate([link.segment_lengths for link in self.links]).astype(float)

    @cached_property
    def segment_stations(self) -> NDArray[np.intp]:
        """Two rows: the station of its link that is nearest to each segment's start, and to its end."""
        pairs: list[tuple[int, int]] = []
        for index, link in enumerate(self.links):
            own = {
                number: station.position
                for number, station in enumerate(self.stations)
                if station.link == index
            }
            edges = np.cumsum([0, *link.segment_lengths])
            nearest = np.abs(edges[:, None] - list(own.values())).argmin(axis=1)
            pairs += pairwise(np.array(list(own))[nearest])
        return np.array(pairs).T

    @cached_property
    def last_stations(self) -> NDArray[np.intp]:
        """The station nearest to each link's end."""
        return self.segment_stations[1, [part.stop - 1 for part in self.segments]]

    @cached_property
    def usual_splits(self) -> Array:
        """Entry [i, j] is the share of link i's outflow that enters link j."""
        splits = np.zeros((len(self.links), len(self.links)))
        for index, link in enumerate(self.links):
            splits[index, list(link.successors)] = link.shares
        return splits

    def ramp_values(self, field: str) -> Array:
        """One field of `OnRamp`, for every ramp."""
        return np.array([getattr(ramp, field) for ramp in self.on_ramps], float)


def segment_slices(links: Sequence[Link]) -> tuple[slice, ...]:
    ends = np.cumsum([0] + [len(link.segment_lengths) for link in links])
    return tuple(slice(int(start), int(stop)) for start, stop in pairwise(ends))


def predecessors_of(successors: list[tuple[int, ...]]) -> tuple[tuple[int, ...], ...]:
    before: list[list[int]] = [[] for _ in successors]
    for index, after in enumerate(successors):
        for successor in after:
            before[successor].append(index)
    # A link that carries straight on is the through branch of a merge.
    return tuple(
        tuple(sorted(links, key=lambda link: successors[link][0] != index))
        for index, links in enumerate(before)
    )


def corridors_of(successors: list[tuple[int, ...]]) -> tuple[tuple[int, ...], ...]:
    """The links as chains that follow the through branches. Each link is in one chain."""
    before = predecessors_of(successors)
    following = {
        link: after[0] for link, after in enumerate(successors) if after and before[after[0]][0] == link
    }
    return tuple(map(tuple, runs(range(len(successors)), following)))


def runs(items: Iterable[Item], onward: Mapping[Item, Item]) -> list[list[Item]]:
    """The items as the longest sequences that `onward` makes of them. A ring is cut at its first item."""
    continued, seen, found = set(onward.values()), set(), []
    for head in sorted(items, key=continued.__contains__):
        run: list[Item] = []
        item: Item | None = head
        while item is not None and item not in seen:
            seen.add(item)
            run.append(item)
            item = onward.get(item)
        if run:
            found.append(run)
    return found
