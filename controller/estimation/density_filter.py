"""A Kalman filter that fuses conservation of vehicles with occupancy.

The state is the vehicles in each segment, the lasting error of each segment's occupancy, and each counting
point's relative bias. Each period it is joined by the numbers that crossed each boundary, so that
conservation is exact and every reading is a linear measurement of them together.
"""

import numpy as np

from controller.diagram import Array
from controller.estimation.boundaries import OUTSIDE as OUTSIDE  # its released place
from controller.estimation.boundaries import Boundaries
from controller.estimation.counting_points import CountingPoints
from controller.estimation.density_profile import DensityProfile, Profile
from controller.estimation.filter_windows import LocalCovariance, Step, Window, plan_windows
from controller.estimation.reading_errors import Measurements
from controller.estimation.scores import Z_95
from controller.estimation.settings import DEFAULTS, FilterSettings, ProfileSettings
from controller.road import Road


class DensityFilter:
    def __init__(
        self,
        road: Road,
        sites: CountingPoints,
        settings: FilterSettings = DEFAULTS.filter,
        profile: ProfileSettings = DEFAULTS.profile,
    ) -> None:
        self._settings, points = settings, sites
        self._profile = DensityProfile(road, points, profile)
        self._road, self._lengths = road, road.segment_lengths
        # An acceleration lane holds vehicles too.
        lanes = points.loop_counts[road.segment_stations].max(axis=0)
        lane_jam = [
            link.diagram.jam_density / link.lanes for link in road.links for _ in link.segment_lengths
        ]
        self._room, self._jam = lanes / road.vehicle_length * self._lengths, lanes * lane_jam
        self._boundaries = boundaries = Boundaries(road)
        size, count, ways = len(self._lengths), len(points.groups), len(boundaries.ends)
        self._into, self._out_of = (
            points.matrix(one, size, ways) for one in (boundaries.into, boundaries.out_of)
        )
        self._counting = points.matrix(boundaries.counting, count, ways)
        self._point_segments = np.array(boundaries.point_segments)
        self._last_segments = np.array([part.stop - 1 for part in road.segments])
        self._vehicles, self._errors = slice(size), slice(size, 2 * size)
        self._biases = slice(2 * size, 2 * size + count)
        self._windows = [
            Window(road, boundaries, weights, self._room, settings)
            for weights in plan_windows(road, boundaries)
        ]
        self._places = np.concatenate([window.places for window in self._windows])
        self._weights = np.concatenate([window.weights for window in self._windows])
        self._hidden_limit = settings.hidden_queue_limit * self._profile.critical
        self._kept = np.ones(self._biases.stop)
        self._lasting = np.zeros(size)
        self._came: Array | None = None
        self._gather()

    @property
    def density(self) -> Array:
        return np.minimum(self._fitting / self._lengths, self._jam)

    @property
    def covariance(self) -> Array:
        return self.compact_covariance().among(slice(None))

    def compact_covariance(self, shared_error: float = 0.0, loop_bias: float = 0.0) -> LocalCovariance:
        """With the relative deviations of an error that all loops share, and of each loop's own."""
        vehicles, density = self._fitting, self.density
        variance = self._variance[self._vehicles] + self._settings.irreducible * self._lasting
        variance += (
            self._profile.joining_variance(vehicles)
            + np.square(loop_bias * vehicles) * self._profile.own_bias
        )
        # A queue can be tighter than the diagram says, so a mean that is cut keeps its interval's top.
        excess = vehicles - density * self._lengths
        variance = np.square(np.sqrt(variance) + excess / Z_95)
        return LocalCovariance(self._windows, self._lengths, variance, shared_error * density)

    @property
    def bias(self) -> Array:
        """The share by which each point overcounts."""
        return np.minimum(np.maximum(self._mean[self._biases], -0.5), 1.0)

    @property
    def bias_variance(self) -> Array:
        return self._variance[self._biases]

    @property
    def point_counts(self) -> Array:
        return self._counting.dot(self._crossings)

    site_counts = point_counts  # its released name

    @property
    def entry_counts(self) -> Array:
        return self._crossings[self._boundaries.entries]

    def turn_counts(self) -> tuple[Array, Array]:
        """The last period's vehicles from link to link, and out of each link."""
        before, after, ways = self._boundaries.turns
        turns = np.zeros((len(self._road.links),) * 2)
        turns[before, after] = self._crossings[ways]
        return turns, self._left[self._last_segments]

    def update(self, measured: Measurements) -> None:
        profile = self._profile.update(measured)
        renewed = self._age(profile, measured.bias_change)
        between = self._boundaries.off_boundary * profile.vehicles[self._point_segments]
        offset = self._settings.offset_variance * np.minimum(between, measured.count)
        station_error = profile.weights.dot(np.sqrt(measured.density_variance))
        step = Step(
            kept=self._kept,
            renewed=renewed,
            readings=np.concatenate([profile.vehicles, measured.count]),
            noise=np.concatenate(
                [profile.passing_variance + np.square(station_error), measured.count_variance + offset]
            ),
            station_error=station_error,
            biased_count=measured.biased_count,
        )
        for window in self._windows:
            window.update(step)
        self._gather()
        self._count_in()

    def _gather(self) -> None:
        means = [part for one in self._windows for part in (one.mean, one.crossings)]
        # Crossings' variances are not kept, so their places are only filled.
        variances = [part for one in self._windows for part in (one.variance.diagonal(), one.crossings)]
        self._mean, self._variance = self._blend(means), self._blend(variances)
        self._crossings = self._mean[self._biases.stop :]
        self._left = self._out_of.dot(self._crossings)
        # The state itself is never clipped, since that would lose vehicles that were counted.
        self._fitting = np.minimum(np.maximum(self._mean[self._vehicles], 0.0), self._room)

    def _blend(self, parts: list[Array]) -> Array:
        return np.asarray(np.bincount(self._places, self._weights * np.concatenate(parts)), float)

    def _count_in(self) -> None:
        """Holds each segment to the most vehicles that it had at first, and all that have entered it since.

        Past a road's last station no count closes the books, so one covered loop would fill the segment.
        """
        if self._came is None:
            self._came = self._fitting + Z_95 * np.sqrt(np.maximum(self._variance[self._vehicles], 0))
        else:
            self._came += self._into.dot(self._crossings)
        self._fitting = np.minimum(self._fitting, self._came)

    def _age(self, profile: Profile, bias_change: Array) -> Array:
        """Sets how far the lasting errors fade, and returns the variance that each state gains.

        That renews them to the size that the traffic now calls for.
        """
        settings, before = self._settings, self._lasting
        unseen, limit = -self._mean[self._errors], self._hidden_limit
        hidden = settings.hidden_queue_error * np.minimum(np.maximum(unseen, 0.0), limit)
        lasting = np.maximum(profile.lasting_variance + np.square(hidden), settings.lingering * before) + 1e-3
        turnover = self._left / (self._fitting + 1.0) + 0.01
        kept = np.exp(turnover / -settings.lasting_turnovers) * np.sqrt(lasting / np.maximum(lasting, before))
        leaked = np.maximum(np.abs(unseen) - limit - profile.queued, 0.0)
        bias_change = bias_change + settings.bias_drift**2 * self._road.period / 3600
        if np.count_nonzero(leaked):
            bias_change[self._profile.ends[:, leaked > 0]] += settings.leak_bias**2
        self._kept[self._errors], self._lasting = kept, lasting
        return np.concatenate([np.square(leaked), lasting - np.square(kept) * before, bias_change])
