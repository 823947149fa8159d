"""Where vehicles cross into and out of segments, and which of those crossings each point counts."""

import numpy as np

from controller.estimation.counting_points import Entries
from controller.road import Road

OUTSIDE = -1


class Boundaries:
    def __init__(self, road: Road) -> None:
        self.ends: list[tuple[int, int]] = []
        """The segments that each leads from and to."""
        first, last = [part.start for part in road.segments], [part.stop - 1 for part in road.segments]
        self.entries = np.array([self._add(OUTSIDE, first[link]) for link in road.entries], int)
        ramps = [self._add(OUTSIDE, first[ramp.link]) for ramp in road.on_ramps]
        ramps += [self._add(last[ramp.link], OUTSIDE) for ramp in road.off_ramps]
        turns = []
        for index, link in enumerate(road.links):
            for segment in range(first[index], last[index]):
                self._add(segment, segment + 1)
            turns += [(index, after, self._add(last[index], first[after])) for after in link.successors]
            if not link.successors:
                self._add(last[index], OUTSIDE)
        self.turns = tuple(np.array(turns, int).reshape(-1, 3).T)
        """For each way from link to link: the two links, and its boundary."""
        self.out_of: Entries = [(one, way, 1) for way, (one, _) in enumerate(self.ends) if one != OUTSIDE]
        self.into: Entries = [(one, way, 1) for way, (_, one) in enumerate(self.ends) if one != OUTSIDE]
        self.net = self.into + [(segment, way, -1) for segment, way, _ in self.out_of]
        self.counting: Entries = []
        """Each point's count, as a sum of crossings."""
        self.point_segments: list[int] = []
        self.off_boundary = np.zeros(len(road.stations) + len(ramps))
        """The share of its segment's vehicles by which each point's count may stray from that sum."""
        self._locate_stations(road)
        self.counting += [(point, way, 1) for point, way in enumerate(ramps, len(road.stations))]
        self.point_segments += [max(self.ends[way]) for way in ramps]

    def _add(self, source: int, target: int) -> int:
        self.ends.append((source, target))
        return len(self.ends) - 1

    def _locate_stations(self, road: Road) -> None:
        """A station within a segment counts a blend of its inflow and outflow, give or take the bunching."""
        ways: list[list[tuple[int, int]]] = [[] for _ in road.segment_lengths]
        for end, entries in enumerate((self.into, self.out_of)):
            for segment, way, _ in entries:
                ways[segment].append((way, end))
        for point, station in enumerate(road.stations):
            lengths = road.links[station.link].segment_lengths
            edges = np.cumsum([0, *lengths])
            local = min(int(edges.searchsorted(station.position, side="right")) - 1, len(lengths) - 1)
            along = (station.position - edges[local]) / lengths[local]
            segment = road.segments[station.link].start + local
            self.counting += [(point, way, along if end else 1 - along) for way, end in ways[segment]]
            self.point_segments.append(segment)
            self.off_boundary[point] = 2 * max(along * (1 - along), 0)
