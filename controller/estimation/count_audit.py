"""Learns how far loops are off, all together and each by itself, from the counts' failure to balance.

Vehicles are conserved in every zone. A loop's own bias upsets the two zones beside it. An error that all
mainline loops share upsets only the zones with a ramp or an exit, whose loops do not share it, and in
proportion to their counts. Both are weighed at once over all that has been counted, so that the one is not
taken for the other.
"""

import math

import numpy as np

from controller.diagram import Array
from controller.estimation.counting_points import CountingPoints, dense_matrix
from controller.estimation.reading_errors import Measurements
from controller.estimation.settings import DEFAULTS, AuditSettings
from controller.road import Road

# Zones are weighed in groups of at most this many, so that the cost grows with the road's length alone.
GROUP_ZONES = 24
# The deviations of a loop's bias that are tried, all equally likely beforehand.
BIASES = np.geomspace(0.004, 0.128, 8)
# Shared errors are tried at this many steps either side of 0, which reach to four deviations.
STEPS = 80


class CountAudit:
    def __init__(self, road: Road, points: CountingPoints, settings: AuditSettings = DEFAULTS.audit) -> None:
        self._settings, self._points, self._period = settings, points, road.period
        self._groups = []
        for zones in np.array_split(
            range(points.zone_count), math.ceil(points.zone_count / GROUP_ZONES) or 1
        ):
            rows = {zone: row for row, zone in enumerate(zones.tolist())}
            ways = [way for way in points.ways if way[0] in rows]
            columns = {point: column for column, point in enumerate({point for _, point, _ in ways})}
            entries = [(rows[zone], columns[point], side) for zone, point, side in ways]
            if entries:
                self._groups.append(
                    (zones, np.array(list(columns)), dense_matrix(entries, len(rows), len(columns)))
                )
        self._off_mainline = np.arange(len(points.groups)) >= len(road.stations)
        self._spread = road.shared_loop_error / math.sqrt(settings.erring_share)
        steps = np.linspace(-4, 4, 2 * STEPS + 1)
        self._errors = np.maximum(self._spread * steps, -0.6)
        self._prior = np.exp(-(steps**2) / 2)
        self._prior *= settings.erring_share / self._prior.sum()
        self._prior[STEPS] += 1 - settings.erring_share
        self._counted, self._lately_counted, self._guessed, self._noise = np.zeros((4, len(points.groups)))
        self._lately_stored = np.zeros(points.zone_count)
        self._following = road.period / (road.period + settings.smoothing_s)
        self._first_stored: Array | None = None
        self._elapsed = self._due = 0.0
        self.shared_error = 0.0
        """The share by which all mainline loops overcount. It stays at 0 until shown not to be."""
        self.shared_std = road.shared_loop_error
        """The relative deviation that is left once they are corrected for it."""
        self.bias_variance = float(np.mean(BIASES**2))
        self.proven_bias_variance = 0.0
        """Of a loop's own bias: its mean, and the least that it can well be."""

    def update(self, measured: Measurements, guessed: Array) -> None:
        """`measured` has been corrected for `shared_error`. `guessed` is each point's filled-in share."""
        as_read, stored = 1 + self.shared_error, self._points.storage.dot(measured.density)
        if self._first_stored is None:
            # On a road that is filling, a zone holds more than its stations have seen.
            gained = self._points.balance.dot(measured.count)
            self._first_stored = np.maximum(stored, gained)
            self._lately_stored += self._first_stored
            return
        count = (
            np.where(self._off_mainline, 1.0, as_read) * measured.count
            if self.shared_error
            else measured.count
        )
        self._counted += count
        self._guessed += guessed * count
        self._noise += measured.count_variance
        # Both are smoothed alike, so they still balance, and one period's occupancy counts for less.
        self._lately_counted += self._following * (self._counted - self._lately_counted)
        self._lately_stored += self._following * (as_read * stored - self._lately_stored)
        self._elapsed += self._period
        if self._elapsed >= self._due and self._groups:
            # Evidence grows ever more slowly, so it is weighed ever less often.
            self._due = self._elapsed + min(self._elapsed / 5, self._settings.longest_pause_s)
            self._weigh(self._lately_counted, self._first_stored, self._lately_stored)

    def _weigh(self, counted: Array, first_stored: Array, stored: Array) -> None:
        settings, points = self._settings, self._points
        joined = points.balance.dot(self._off_mainline * counted)
        surplus = points.balance.dot(counted) - (stored - first_stored)
        by_bias = np.square(counted) / points.loop_counts
        # A meter's counts are doubted for when its vehicles merge, which does not add up over time.
        self._noise[points.meters] = 0
        by_rest = self._noise + np.square(settings.guess_error * self._guessed)
        by_rest += self._off_mainline * np.square(settings.ramp_error * counted)
        unstored = settings.storage_variance + settings.storage_error**2 * (
            np.square(stored) + np.square(first_stored)
        )
        # A hidden queue or a loop that has just died upsets one zone far more, and must not decide for all.
        usual = abs(points.balance).dot(by_rest + self.bias_variance * by_bias) + np.square(
            self._spread * joined
        )
        unstored = np.maximum(
            unstored, np.square((surplus + self.shared_error * joined) / settings.outlier) - usual
        )
        products, log_size = np.zeros((len(BIASES), 2, 2)), np.zeros(len(BIASES))
        for zones, counters, balance in self._groups:
            variance = by_rest[counters] + BIASES[:, None] ** 2 * by_bias[counters]
            covariance = (balance * variance[:, None]) @ balance.T + np.diag(unstored[zones])
            both = np.array([surplus[zones], joined[zones]])
            products += both @ np.linalg.solve(covariance, both.T[None])
            log_size += np.linalg.slogdet(covariance)[1]
        errors = self._errors
        misfit = (
            products[:, 0, :1]
            + errors * (2 * products[:, 0, 1:] + errors * products[:, 1, 1:])
            + log_size[:, None]
        )
        chance = np.exp((misfit.min() - misfit) / 2) * self._prior
        chance /= chance.sum()
        of_bias, of_error = chance.sum(axis=1), chance.sum(axis=0)
        median = float(errors[of_error.cumsum().searchsorted(0.5)])
        # A wrong correction does as much harm as a missing one, so it comes in as doubt of its sign goes.
        doubt = float(of_error.dot(errors * median <= 0))
        self.shared_error = median * max(1 - doubt / settings.proof, 0)
        self.shared_std = math.sqrt(of_error.dot(np.square(errors - self.shared_error))) / (
            1 + self.shared_error
        )
        self.bias_variance = float(of_bias.dot(BIASES**2))
        self.proven_bias_variance = float(BIASES[of_bias.cumsum().searchsorted(settings.proof)] ** 2)
