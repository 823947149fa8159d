"""Learns how far each pinch point's load strays from what was planned for it."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from controller.diagram import Array

MEMORY_S = 600.0
# In deviations of wholly random arrivals. Some of the vehicles to come are on the road already.
FIRST_STD = 0.7
# In standard deviations, so that the start of a rush hour does not set the margin for the rest of it.
LARGEST_SURPRISE = 3.0
LEAST_STD = 0.2


class LoadErrors:
    """Each plan bounds the load `lead` periods on, with `score` standard deviations to spare."""

    def __init__(self, points: int, period: float, persistence: float, lead: int, score: float) -> None:
        self._score, self._gain = score, period / (period + MEMORY_S)
        self._variance_per_flow = (1 - persistence) / (1 + persistence) / period
        self._mean, self._variance = np.zeros(points), np.full(points, FIRST_STD**2)
        self._planned: deque[tuple[Array, Array]] = deque(maxlen=lead)

    def bias(self, load: Array) -> Array:
        """By how much a load of this size passes its plan on average."""
        return self._mean * self._random_std(load)

    def margin(self, load: Array, count_doubt: float = 0.0) -> Array:
        """How much more it may pass it by, where the loops may all miscount by a share `count_doubt`."""
        return self._score * np.hypot(np.sqrt(self._variance) * self._random_std(load), count_doubt * load)

    def promise(self, planned: Array) -> Array:
        """Notes the planned loads, which are NaN where there is none, and returns their bounds."""
        self._planned.append((planned, planned + self.bias(planned) + self.margin(planned)))
        return self._planned[-1][1]

    def check(self, load: Array, telling: NDArray[np.bool_]) -> Array:
        """Learns from the loads that are `telling`. Returns 1 where one kept to its bound, else 0 or NaN."""
        if len(self._planned) != self._planned.maxlen:
            return np.full(len(load), np.nan)
        planned, bound = self._planned[0]
        telling = telling & np.isfinite(planned)
        most = LARGEST_SURPRISE * np.sqrt(self._variance)
        error = np.clip((load - planned) / self._random_std(planned) - self._mean, -most, most)
        self._variance += np.where(telling, self._gain * (error**2 - self._variance), 0)
        self._variance = np.maximum(self._variance, LEAST_STD**2)
        self._mean += np.where(telling, self._gain * error, 0)
        return np.where(telling, load <= bound, np.nan)

    def _random_std(self, load: Array) -> Array:
        return np.sqrt(self._variance_per_flow * np.maximum(load, 0.1))
