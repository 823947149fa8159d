"""Infers a day's speeds from its counts at the boundaries, as the two went together on the fitted days.

A count alone may be light traffic or a queue's. The last hour's counts at all the boundaries tell which:
how much came before, and whether the entry gave way to the ramps. Conservation cannot, since an error of
2% in a count or a capacity adds up to a whole queue in two hours.
"""

import math
from collections.abc import Sequence
from datetime import date

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.signal import lfilter
from scipy.spatial.distance import cdist

from controller.diagram import Array
from networks.corridors.measurements import INTERVAL_S, Measurements, Span, ratio
from networks.corridors.series import LONGEST_GAP_S, bridged, mean, median
from networks.corridors.stretch import Stretch
from networks.files.cell_values import DAY_S

MEMORIES_S = (300, 1200, 3600)
ALIKE_WITHIN = 0.125
"""The kernel's width, as a share of a high flow at the entry."""
NOISE = 0.1
MOST_DOUBT = 0.8
"""Both are shares of the prior's variance."""
MOST_DAYS = 10
"""The work grows with the cube of their number."""


class Inference:
    """A Gaussian process from the boundaries' recent counts to each station's speed.

    It learns from all hours of the fitted days, so that it knows light traffic too.
    """

    def __init__(self, data: Measurements, stretch: Stretch, fitted: Sequence[date], span: Span) -> None:
        self._data, self._stretch, self._whole = data, stretch, Span(0, max(DAY_S, span.end))
        self._wanted = slice(span.begin // INTERVAL_S, span.end // INTERVAL_S)
        windows = [data.window(day, self._whole) for day in fitted]
        self._usual = bridged(median([window.flow for window in windows]))
        windows = windows[:: math.ceil(len(windows) / MOST_DAYS)]
        self._width = ALIKE_WITHIN * float(np.quantile(self._usual[self._wanted, stretch.columns[0]], 0.95))
        cases = np.vstack([self._histories(window.flow) for window in windows])
        speeds = np.vstack([bridged(window.speed[:, stretch.columns], LONGEST_GAP_S) for window in windows])
        known = np.isfinite(cases).all(axis=1)
        self._cases, speeds = cases[known], speeds[known]
        self._mean, self._range = mean(speeds), (np.nanmin(speeds), np.nanmax(speeds))
        self._factor = cho_factor(self._likeness(self._cases) + NOISE * np.eye(len(self._cases)))
        self._weights = cho_solve(self._factor, np.nan_to_num(speeds - self._mean))

    def speeds(self, day: date) -> Array:
        """[interval, station]. NaN while the day's counts are unlike any that the fitted days had."""
        histories = self._histories(self._data.window(day, self._whole).flow)
        likeness = np.nan_to_num(self._likeness(histories[self._wanted]))
        doubt = 1 - np.sum(likeness.T * cho_solve(self._factor, likeness.T), axis=0)
        speeds = np.clip(self._mean + likeness @ self._weights, *self._range)
        return np.where(doubt[:, None] < MOST_DOUBT, speeds, np.nan)

    def _histories(self, flow: Array) -> Array:
        """Fading means of the counts at each end, on all entrances and on all exits. NaN with no entry's."""
        stretch, flow = self._stretch, bridged(flow, LONGEST_GAP_S)
        known = np.isfinite(flow[:, stretch.columns[:1]])
        flow = np.where(np.isfinite(flow), flow, self._usual)
        ramps = np.nan_to_num(stretch.ramp_flows(flow)) @ (stretch.signs[:, None] == [1, -1])
        counts = np.hstack([flow[:, [stretch.columns[0], stretch.columns[-1]]], ramps])
        means = [
            ratio(*(lfilter([1], [1, -kept], part, axis=0) for part in (known * counts, 1.0 * known)))
            for kept in np.exp(-INTERVAL_S / np.array(MEMORIES_S))
        ]
        return np.where(known, np.hstack(means), np.nan)

    def _likeness(self, cases: Array) -> Array:
        return np.asarray(
            np.exp(-cdist(cases, self._cases, "sqeuclidean") / (2 * len(MEMORIES_S) * self._width**2))
        )
