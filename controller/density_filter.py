"""A Kalman filter that fuses conservation of vehicles with occupancy.

The state is the number of vehicles in each segment. Each period it is joined by the numbers that crossed
each boundary, so that conservation is exact and every reading is a linear measurement of the two together.
"""

import numpy as np

from controller.diagram import Array
from controller.road import Road

OUTSIDE = -1
# Variances in veh², a vehicle. Lane changes over a loop miscount; vehicles bunch within a segment.
COUNT_VARIANCE = 0.02
BUNCHING_VARIANCE = 0.6
# Standard deviations of a segment's vehicles as told by occupancy, as shares of the level and of the
# difference between its two stations, which shows a queue's edge somewhere between them.
LEVEL_ERROR = 0.15
EDGE_ERROR = 0.4


class DensityFilter:
    def __init__(self, road: Road) -> None:
        self._road, self._lengths = road, road.segment_lengths
        self._jam = self._lengths * np.concatenate(
            [np.full(len(link.segment_lengths), link.diagram.jam_density) for link in road.links]
        )
        self._list_boundaries()
        size = len(self._lengths)
        self._into, self._out_of = (
            (np.array(ends) == np.arange(size)[:, None]).astype(float)
            for ends in (self._targets, self._sources)
        )
        self._advance = np.hstack([np.eye(size), self._into - self._out_of])
        self._locate_stations()
        self._vehicles, self._variance = np.zeros(size), np.diag(self._jam**2)
        self._crossings = np.zeros(len(self._sources))
        self._crossing_variance = (road.period * max(link.diagram.capacity for link in road.links)) ** 2

    @property
    def density(self) -> Array:
        return self._vehicles / self._lengths

    @property
    def covariance(self) -> Array:
        return self._variance / np.outer(self._lengths, self._lengths)

    @property
    def entry_counts(self) -> Array:
        return self._crossings[self._entry_boundaries]

    def turn_counts(self) -> tuple[Array, Array]:
        """The last period's vehicles from link to link, and out of each link."""
        turns = np.zeros((len(self._road.links),) * 2)
        for pair, boundary in self._turn_boundaries.items():
            turns[pair] = self._crossings[boundary]
        return turns, self._out_of[[segments.stop - 1 for segments in self._road.segments]] @ self._crossings

    def update(
        self, station_density: Array, station_count: Array, ramp_count: Array, exit_count: Array
    ) -> None:
        size, upstream, downstream = len(self._lengths), *station_density[self._road.segment_stations]
        occupied = self._lengths * (upstream + downstream) / 2
        edge = self._lengths * (upstream - downstream)
        counts = np.concatenate([station_count, ramp_count, exit_count])
        measured = np.concatenate([occupied, counts])
        noise = 0.1 + np.concatenate(
            [
                BUNCHING_VARIANCE * occupied + (LEVEL_ERROR * occupied) ** 2 + (EDGE_ERROR * edge) ** 2,
                COUNT_VARIANCE * counts + self._off_boundary @ (BUNCHING_VARIANCE * occupied),
            ]
        )
        mean = np.concatenate([self._vehicles, self._crossings])
        variance = self._crossing_variance * np.eye(len(mean))
        variance[:size, :size] = self._variance
        cross = self._measure @ variance
        gain = np.linalg.solve(cross @ self._measure.T + np.diag(noise), cross).T
        mean += gain @ (measured - self._measure @ mean)
        variance = self._advance @ (variance - gain @ cross) @ self._advance.T
        self._vehicles = np.clip(self._advance @ mean, 0, self._jam)
        self._variance = (variance + variance.T) / 2
        self._crossings = np.maximum(mean[size:], 0)

    def _list_boundaries(self) -> None:
        road = self._road
        self._sources: list[int] = []
        self._targets: list[int] = []

        def add(source: int, target: int) -> int:
            self._sources.append(source)
            self._targets.append(target)
            return len(self._sources) - 1

        first, last = [part.start for part in road.segments], [part.stop - 1 for part in road.segments]
        self._entry_boundaries = [add(OUTSIDE, first[link]) for link in road.entries]
        self._ramp_boundaries = [add(OUTSIDE, first[ramp.link]) for ramp in road.on_ramps]
        self._ramp_boundaries += [add(last[ramp.link], OUTSIDE) for ramp in road.off_ramps]
        self._turn_boundaries = {}
        for index, link in enumerate(road.links):
            for segment in range(first[index], last[index]):
                add(segment, segment + 1)
            for successor in link.successors:
                self._turn_boundaries[index, successor] = add(last[index], first[successor])
            if not link.successors:
                add(last[index], OUTSIDE)

    def _locate_stations(self) -> None:
        """A station within a segment counts a blend of its inflow and outflow, give or take the bunching."""
        road, size = self._road, len(self._lengths)
        ramps = np.eye(len(self._sources))[self._ramp_boundaries]
        blends, self._off_boundary = [], np.zeros((len(road.stations) + len(ramps), size))
        for row, station in enumerate(road.stations):
            lengths = road.links[station.link].segment_lengths
            edges = np.cumsum([0, *lengths])
            local = min(int(np.searchsorted(edges, station.position, side="right")) - 1, len(lengths) - 1)
            along = (station.position - edges[local]) / lengths[local]
            segment = road.segments[station.link].start + local
            blends.append((1 - along) * self._into[segment] + along * self._out_of[segment])
            self._off_boundary[row, segment] = 2 * max(along * (1 - along), 0)
        counting = np.vstack([*blends, ramps])
        # Occupancy is a mean over the period, so it is set against a point partway through it.
        occupying = np.hstack([np.eye(size), 0.75 * (self._into - self._out_of)])
        self._measure = np.vstack([occupying, np.hstack([np.zeros((len(counting), size)), counting])])
