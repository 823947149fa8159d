"""Where vehicles are counted, and how the counts relate.

The counting points are the stations, then the meters' passage loops, then the exits. Constructors take them
as `sites`, a keyword that released programs may use.
"""

from collections import defaultdict
from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from controller.diagram import Array
from controller.road import Road

Entries = list[tuple[int, int, float]]
"""A matrix's rows, columns and values. Those at one place add up."""

# Up to this many loops, a product with a dense matrix is the quicker.
MOST_LOOPS_FOR_DENSE = 160


def loop_sums(groups: list[tuple[int, ...]], loop_count: int) -> Array:
    """The matrix that sums each group's loops."""
    matrix = np.zeros((len(groups), loop_count))
    for row, loops in enumerate(groups):
        matrix[row, list(loops)] = 1
    return matrix


def ratio(top: Array, bottom: Array, otherwise: Array | float = 0.0) -> Array:
    return np.where(bottom > 1e-9, top / np.maximum(bottom, 1e-9), otherwise)


def padded(groups: list[list[int]], filler: int) -> np.ndarray:
    """The groups as the columns of a table."""
    width = max([1, *map(len, groups)])
    return np.array([group + [filler] * (width - len(group)) for group in groups], int).reshape(-1, width).T


def dense_matrix(entries: Entries, rows: int, columns: int) -> Array:
    matrix = np.zeros((rows, columns))
    for row, column, value in entries:
        matrix[row, column] += value
    return matrix


class CountingPoints:
    """Its matrices are sparse on a long road. Multiply by them with `dot`, which is quicker than `@`."""

    def __init__(self, road: Road) -> None:
        self._road = road
        self.groups = [station.loops for station in road.stations]
        """Each point's loops."""
        self.groups += [ramp.passage_loops for ramp in road.on_ramps] + [one.loops for one in road.off_ramps]
        size = len(self.groups)
        self.loops = self.sums(self.groups)
        self.spread = self.loops.T
        """Gives each loop its point's value."""
        self.loop_counts = np.array([len(loops) for loops in self.groups], float)
        self.stations = slice(len(road.stations))
        self.meters = slice(len(road.stations), len(road.stations) + len(road.on_ramps))
        self.on_link: list[list[int]] = [[] for _ in road.links]
        """Each link's stations, in the order of travel."""
        for number in np.argsort([station.position for station in road.stations], kind="stable"):
            self.on_link[road.stations[number].link].append(int(number))
        links = [road.links[station.link] for station in road.stations]
        self.lanes = np.array([link.lanes for link in links])
        self.free_speed = np.array([link.diagram.free_flow_speed for link in links])
        self.critical_density = np.array([link.diagram.critical_density for link in links])
        self.feeding = [entry for entry in self._find_feeders() if entry[2]]
        self.feeders = self.matrix(self.feeding, size, size)
        """Each point's usual count, as a sum over the points before it."""
        both_ways = self.feeding + [(before, after, share) for after, before, share in self.feeding]
        self.beside = [entry for entry in both_ways if entry[1] < len(road.stations)]
        self.neighbours = self.matrix(self.beside, size, size)
        """Each point's weight on the stations just before and after it."""
        self.zone_count, self.ways, metres = self._find_zones()
        self.balance = self.matrix(self.ways, self.zone_count, size)
        """For each zone that points enclose: +1 for a way in and -1 for a way out."""
        self.storage = self.matrix(metres, self.zone_count, len(road.stations))
        """The metres of each zone that each station's density stands for."""

    def matrix(self, entries: Entries, rows: int, columns: int) -> Array:
        if self._road.loop_count <= MOST_LOOPS_FOR_DENSE:
            return dense_matrix(entries, rows, columns)
        from scipy.sparse import csr_array  # slow to import, and most roads do without it

        table = np.reshape(entries, (-1, 3)).T
        return csr_array((table[2], tuple(table[:2].astype(int))), (rows, columns))

    def sums(self, groups: list[tuple[int, ...]]) -> Array:
        """The matrix that sums each group's loops."""
        entries = [(row, loop, 1.0) for row, loops in enumerate(groups) for loop in loops]
        return self.matrix(entries, len(groups), self._road.loop_count)

    def _find_feeders(self) -> Iterable[tuple[int, int, float]]:
        road = self._road
        for index, (link, stations) in enumerate(zip(road.links, self.on_link, strict=True)):
            yield from ((after, before, 1) for before, after in pairwise(stations))
            for successor, share in zip(link.successors, link.shares, strict=True):
                yield self.on_link[successor][0], self.on_link[index][-1], share
        for point, ramp in enumerate(road.on_ramps, self.meters.start):
            yield self.on_link[ramp.link][0], point, 1
        exits = [ramp.link for ramp in road.off_ramps]
        for point, index in enumerate(exits, self.meters.stop):
            # Where the road ends, the shares do not tell the exit's from the rest.
            leaving = 1 - sum(road.links[index].shares) if road.links[index].successors else 0
            yield point, self.on_link[index][-1], leaving / exits.count(index)

    def _find_zones(self) -> tuple[int, Entries, Entries]:
        road = self._road
        # A link's stations cut it into pieces. Those that meet at a junction are one zone.
        first = np.cumsum([0] + [len(stations) + 1 for stations in self.on_link])
        last, zone = first[1:] - 1, np.arange(first[-1])
        ways: Entries = []
        storage: Entries = []
        for index, (link, stations) in enumerate(zip(road.links, self.on_link, strict=True)):
            metres = np.diff([0, *(road.stations[station].position for station in stations), link.length])
            metres[1:-1] /= 2
            for number, station in enumerate(stations):
                piece = first[index] + number
                ways += [(piece, station, -1), (piece + 1, station, 1)]
                storage += [(piece, station, metres[number]), (piece + 1, station, metres[number + 1])]
            for successor in link.successors:
                zone[zone == zone[first[successor]]] = zone[last[index]]
        ways += [(first[ramp.link], point, 1) for point, ramp in enumerate(road.on_ramps, self.meters.start)]
        ways += [(last[ramp.link], point, -1) for point, ramp in enumerate(road.off_ramps, self.meters.stop)]
        ends = [last[index] for index, link in enumerate(road.links) if not link.successors]
        closed = np.setdiff1d(zone, zone[[*first[list(road.entries)], *ends]])
        rows = {label: row for row, label in enumerate(closed)}

        def by_zone(entries: Entries) -> Entries:
            sums: dict[tuple[int, int], float] = defaultdict(float)
            for piece, point, value in entries:
                if zone[piece] in rows:
                    sums[rows[zone[piece]], point] += value
            return [(*place, value) for place, value in sums.items() if value]

        return len(rows), by_zone(ways), by_zone(storage)
