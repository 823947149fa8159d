"""Forecasts the demand at each entry and ramp."""

import numpy as np

from controller.diagram import Array
from controller.interface import Estimate

# Arrivals are random, so the estimator's smoothed demand is too noisy to hold for long.
MEMORY_S = 240.0
# The share of demand that is expected to go each second, since a peak passes.
FADING = 0.003 / 60


class Arrivals:
    """Origins are the road's entries, then its ramps."""

    def __init__(self, period: float, spans: Array) -> None:
        self._period, self._periods = period, 0
        self._recent_share = np.where(spans > period, 0, 0.5)
        self._left = np.exp(-FADING * (np.cumsum(spans) - spans / 2))
        self._usual = np.zeros(1)

    def update(self, estimate: Estimate) -> Array:
        """The mean flow [origin, step] in each of the spans."""
        self._periods += 1
        recent = np.concatenate([estimate.entry_demand, estimate.ramp_demand])
        gain = max(self._period / (self._period + MEMORY_S), 1 / self._periods)
        self._usual = self._usual + gain * (recent - self._usual)
        return (self._usual[:, None] + (recent - self._usual)[:, None] * self._recent_share) * self._left
