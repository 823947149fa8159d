"""The vehicles in each segment as occupancy tells them, and how wrong that may be."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from controller.diagram import Array
from controller.estimation.counting_points import CountingPoints, ratio
from controller.estimation.reading_errors import Measurements
from controller.estimation.settings import DEFAULTS, ProfileSettings
from controller.road import Road


@dataclass(frozen=True)
class Profile:
    vehicles: Array
    queued: Array
    """The longest queue that its stations have lately shown."""
    passing_variance: Array
    """Of the error that is new each period."""
    lasting_variance: Array
    """Of the error that stays as long as the traffic's pattern does."""
    weights: Array
    """Entry [i, j] is the vehicles that segment i gains for a unit of density at station j."""


class DensityProfile:
    def __init__(
        self, road: Road, sites: CountingPoints, settings: ProfileSettings = DEFAULTS.profile
    ) -> None:
        self._points = points = sites
        self._settings, self._lengths, self._period = settings, road.segment_lengths, road.period
        # In free flow a segment holds the vehicles that have just passed the station at its start.
        first = road.segment_stations[0]
        own = [(segment, station, self._lengths[segment]) for segment, station in enumerate(first)]
        self._flowing = points.matrix(own, len(first), len(road.stations))
        self.critical = self._flowing.dot(points.critical_density)
        self.own_bias = 1 / points.loop_counts[first]
        """The share of a loop's variance in bias that is left in each segment's occupancy."""
        short = np.exp(-2 * self._lengths / points.free_speed[first] / road.period)
        self._bunching = settings.bunching_variance + settings.short_variance * short
        spans = [span for link in range(len(road.links)) for span in self._spans(road, link)]
        before, after, start, end, lanes = np.array(spans).T
        self.ends = np.array([before, after], int)
        along = np.linspace(start, end, 9)
        self._head = ((1 - along) ** settings.head_power).mean(axis=0)
        self._tail = (along**settings.tail_power).mean(axis=0)
        self._recent = np.zeros(len(road.stations))
        merges = [
            stations[0] for link, stations in enumerate(points.on_link) if len(road.predecessors[link]) > 1
        ]
        merges += [ramp.merge_station for ramp in road.on_ramps]
        openings = [points.on_link[link][0] for link in road.entries]
        unwatched = (before == after) & np.isin(before, openings) & (end < 1)
        closings = [points.on_link[index][-1] for index, link in enumerate(road.links) if not link.successors]
        past_last = (before == after) & np.isin(before, closings) & (end == 1)
        before_merge = np.isin(after, merges) & (before != after)
        joined = np.isin(range(len(first)), [road.segments[ramp.link].start for ramp in road.on_ramps])

        # All that does not change from period to period is worked out here.
        self._carrying, self._most_flowing = (
            1 / (road.period * points.free_speed),
            1.1 * points.critical_density,
        )
        # A queue at a road's last station may end anywhere beyond it, and at its longest fills the segment.
        self._metres = lanes * self._lengths / points.lanes[self.ends] * [np.ones(len(first)), ~past_last]
        self._longest = np.where(past_last, ratio(np.ones(len(first)), self._head), 1)
        self._watched = np.where(unwatched, settings.unwatched_queue_share, 1)
        self._unseen = 1 + settings.unseen_queue + settings.unseen_merge_queue * before_merge
        self._unwatched_variance = unwatched * settings.unwatched_error**2
        self._load_variance = settings.load_error**2 + settings.merge_load_error**2 * before_merge
        self._joining = joined * settings.joining_variance, joined * settings.full_joining_variance

    def joining_variance(self, vehicles: Array) -> Array:
        """What a ramp adds to its first segment's error. It lasts a moment, so it needs no filtering."""
        always, when_full = self._joining
        return vehicles * (always + when_full * np.square(np.minimum(vehicles / self.critical, 1.0)))

    def _spans(self, road: Road, index: int) -> list[tuple[int, int, float, float, int]]:
        """For each segment: the stations either side, the share of the way between them at which it
        starts and ends, and its lanes."""
        link, on_link = road.links[index], self._points.on_link
        stations = list(on_link[index])
        places = [road.stations[station].position for station in stations]
        for before in road.predecessors[index][:1]:
            stations.insert(0, on_link[before][-1])
            places.insert(0, road.stations[stations[0]].position - road.links[before].length)
        for after in link.successors[:1]:
            stations.append(on_link[after][0])
            places.append(link.length + road.stations[stations[-1]].position)
        edges, spans = np.cumsum([0, *link.segment_lengths]), []
        for start, end in pairwise(edges):
            following = int(np.searchsorted(places, (start + end) / 2))
            first, last = max(following - 1, 0), min(following, len(places) - 1)
            shares = np.clip(
                ([start, end] - np.array(places[first])) / max(places[last] - places[first], 1), 0, 1
            )
            spans.append((stations[first], stations[last], shares[0], shares[1], link.lanes))
        return spans

    def update(self, measured: Measurements) -> Profile:
        """Splits each station's density into what its flow accounts for at free speed, and a queue."""
        settings = self._settings
        carried = (measured.count[self._points.stations] + 1.0) * self._carrying
        flowing = np.minimum(measured.density, np.minimum(carried, self._most_flowing))
        latest = measured.density - flowing
        swing = latest - self._recent
        self._recent += self._period / (self._period + settings.queue_memory_s) * swing
        usual = latest + settings.memory_weight * (self._recent - latest)
        spread, edge = self._spread(np.array([usual, np.maximum(latest, self._recent), np.abs(swing)]))
        queued, longest = spread[0] * self._watched, spread[1] * self._longest
        free = self._flowing.dot(flowing)
        bunching = self._bunching + settings.light_variance * np.exp(-3.0 * free / self.critical)
        return Profile(
            vehicles=free + queued * self._unseen,
            queued=longest,
            passing_variance=0.1 + bunching * free + np.square(settings.swing_error * spread[2]),
            lasting_variance=self._queue_variance(free, longest, measured.guessed)
            + settings.edge_error**2 * edge,
            weights=self._flowing,
        )

    def _queue_variance(self, free: Array, queued: Array, guessed: Array) -> Array:
        settings, vehicles = self._settings, free + queued
        load = np.minimum(vehicles / self.critical, 1.0) ** 3 * self.critical
        hidden, seen = self._load_variance, settings.queue_error**2
        if np.count_nonzero(guessed):
            guessed = np.add.reduce(guessed[self.ends])
            hidden = hidden + settings.guessed_load_error**2 / 2 * guessed
            seen = seen + settings.guessed_queue_error**2 / 2 * guessed
        unwatched = self._unwatched_variance * np.square(vehicles)
        return unwatched + hidden * np.square(load) + (settings.queue_variance + seen * queued) * queued

    def _spread(self, queues: Array) -> tuple[Array, Array]:
        """Each row's vehicles in each segment, and the second's variance if a sharp edge lay anywhere."""
        ends = queues.take(self.ends, axis=1) * self._metres
        before, after = ends[:, 0], ends[:, 1]
        edge, reach = np.abs(before - after), np.where(before > after, self._head, self._tail)
        reached = reach * edge
        return np.minimum(before, after) + reached, reached[1] * (edge[1] - reached[1])
