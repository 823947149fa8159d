"""Says how far each point's count and each station's density can be trusted."""

import math
from dataclasses import dataclass

import numpy as np

from controller.diagram import Array
from controller.estimation.count_repair import Totals
from controller.estimation.counting_points import CountingPoints
from controller.estimation.settings import DEFAULTS, ReadingSettings
from controller.road import Road


@dataclass(frozen=True)
class Noise:
    """Relative variances of one loop's count and speed, and the variance of each meter's guessed count."""

    count: float
    proven: float
    """The least that `count` can well be."""
    speed: float
    passages: Array
    bias: float = 0.0
    """The least that the variance of a loop's bias can well be."""
    shared: float = 0.0
    """The share by which the mainline's counts were found to be off."""


@dataclass(frozen=True)
class Measurements:
    """Densities are the stations', and the rest is for every point."""

    count: Array
    count_variance: Array
    density: Array
    density_variance: Array
    guessed: Array
    biased_count: Array
    """The count to which a point's bias applies. It is a past one, so that it is free of today's noise."""
    bias_change: Array
    """The variance that a point's bias gains as it loses a lane or wins one back."""


class ReadingErrors:
    def __init__(
        self, road: Road, sites: CountingPoints, settings: ReadingSettings = DEFAULTS.readings
    ) -> None:
        self._settings, self._points = settings, sites
        self._period, self._bias_allowed = road.period, 0.0
        self._late = np.minimum(settings.merge_delay_share * road.ramp_values("merge_time") / road.period, 1)
        self._merging = np.zeros(len(road.on_ramps))
        self._usual_count, self._lanes_lost, self._dark_s, self._none = np.zeros((4, len(sites.groups)))
        self._each = np.full(len(sites.groups), settings.count_variance)
        self._each[sites.meters] = settings.merging_variance
        self._on_freeway = np.ones(len(sites.groups))
        self._on_freeway[sites.meters] = 0
        self._queued = settings.queued_count_variance * self._on_freeway
        self._queued_occupancy = settings.queued_occupancy * sites.loop_counts
        self._reach = road.period * sites.free_speed

    def assess(self, totals: Totals, vehicle_length: float, noise: Noise, bias: Array) -> Measurements:
        settings = self._settings
        points, stations, guessed = self._points, self._points.stations, totals.guessed
        count, occupancy, usual = self._delay_merges(totals.count), totals.occupancy, self._usual_count
        level, working = np.maximum(count, usual), points.loop_counts
        each = self._each + self._queued * np.square(np.minimum(occupancy / self._queued_occupancy, 1.0))
        each += settings.miscount_variance * math.sqrt(noise.bias + noise.shared**2)
        bias_change = self._bias_change(totals, noise)
        guessing, blind = np.count_nonzero(guessed), self._none
        if guessing:
            known, blind = 1.0 - guessed, np.where(totals.seen, 0.0, guessed)
            working = np.maximum(known * working, 1.0)
            each += self._on_freeway * guessed / np.maximum(known, 0.3) * settings.guess_variance
        if np.count_nonzero(self._lanes_lost):
            # A wrong guess of a lost lane's use shows as a bias in the count, and spoils occupancy alike.
            shared = np.minimum(self._lanes_lost / settings.lost_share, 1.0) * totals.seen
            occupancy = occupancy / (1.0 + settings.shared_bias * shared * bias)
        density, noisy = occupancy[stations] / vehicle_length, settings.noise_weight * noise.count
        count_noise, density_noise = (
            noisy / working,
            (noisy + settings.speed_noise_weight * noise.speed) / working,
        )
        if guessing:
            count_noise += np.square(settings.guessed_count_error * guessed)
            density_noise += settings.guessed_density_error**2 * guessed
        density_variance = density_noise[stations] * np.square(density)
        count_variance = np.zeros(len(count))
        count_variance[points.meters] = noise.passages
        self._usual_count = usual + settings.following * (count - usual)
        if np.count_nonzero(blind):
            level = np.maximum(level, blind * points.feeders.dot(count))
            count_noise += settings.blind_count_error**2 * blind
            unseen = settings.blind_density_error * level[stations] / self._reach
            forgotten = self._forgotten_density(blind)
            density_variance += blind[stations] * np.square(unseen) + np.square(forgotten)
            count_variance[stations] += np.square(forgotten * self._reach)
            usual = usual * (1.0 - blind)
        else:
            self._dark_s = self._none
        count_variance += 0.1 + (each + count_noise * level) * level
        return Measurements(
            count, count_variance, density, density_variance, guessed[stations], usual, bias_change
        )

    def _forgotten_density(self, blind: Array) -> Array:
        points, heard = self._points, 1.0 - blind
        dark = heard + points.neighbours.dot(heard) <= 0.0
        before, self._dark_s = self._dark_s, np.where(dark, self._dark_s + self._period, 0.0)
        share = np.minimum(dark * before / self._settings.forgetting_s, 3.0)
        return points.critical_density * share[points.stations]

    def _delay_merges(self, count: Array) -> Array:
        count, meters = count.copy(), self._points.meters
        merging = self._late * count[meters]
        count[meters] += self._merging - merging
        self._merging = merging
        return count

    def _bias_change(self, totals: Totals, noise: Noise) -> Array:
        """Sound detectors are allowed little bias, or it would explain away a queue that grows unseen."""
        settings = self._settings
        lost, change = np.where(totals.seen, totals.lost, self._lanes_lost), self._none
        if np.count_nonzero(lost != self._lanes_lost):
            change = settings.lane_use_error**2 * np.abs(np.square(lost) - np.square(self._lanes_lost))
        least, most = settings.bias_range
        allowed = max(min(2 * noise.proven, most**2), noise.bias, least**2, self._bias_allowed)
        if allowed > self._bias_allowed:
            change = change + (allowed - self._bias_allowed) / self._points.loop_counts
        self._lanes_lost, self._bias_allowed = lost, allowed
        return change
