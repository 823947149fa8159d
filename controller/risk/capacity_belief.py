"""Learns each pinch point's capacity, and the doubt about it, from loads that held and loads that did not."""

import numpy as np
from numpy.typing import NDArray

from controller.diagram import Array
from controller.risk.pinch_points import PinchPoints

# Breakdowns follow a Weibull law, whose median is the load with an even chance of one within this time.
EVEN_CHANCE_S = 300.0
SHAPE = 20.0
# A queue counts as a breakdown once it has stood this long, unless one had lately stood further on.
LASTING_S = 150.0
# Nor does one that began below this share of capacity, which is a faulty loop or a blockage.
LEAST_LOAD = 0.3
MEMORY_S = 1800.0
DISCHARGE_MEMORY_S = 240.0
# Of a capacity that is worked out from the flow which leaves a queue.
DISCHARGE_DOUBT = 0.06
_LOG_FACTORS = np.linspace(-0.5, 0.4, 61)


class CapacityBelief:
    """A posterior on a grid, for the factor by which each capacity differs from the scenario's.

    Capacities are as the loops count them, so a bias in the counts is learnt with them.
    """

    def __init__(self, points: PinchPoints, period: float) -> None:
        self._points, self._period, count = points, period, len(points.links)
        self._hazard = np.log(2) * period / EVEN_CHANCE_S * np.exp(-SHAPE * _LOG_FACTORS)
        self._evidence = np.zeros((count, len(_LOG_FACTORS)))
        self._queued_for, self._flowing_for = np.zeros(count), np.full(count, np.inf)
        self._excused = np.zeros(count, bool)
        self._discharge, self._discharge_weight = np.zeros((2, count))

    def update(self, load: Array, flow: Array, queued: NDArray[np.bool_]) -> None:
        """Takes in one period. `flow` is what passed each point."""
        period, points = self._period, self._points
        was_flowing = self._queued_for == 0
        self._flowing_for = np.where(queued, 0, self._flowing_for + period)
        from_beyond = points.feeds @ (self._flowing_for < LASTING_S)
        unloaded = was_flowing & (load < LEAST_LOAD * points.capacity)
        self._excused = queued & (self._excused | from_beyond | unloaded)
        self._queued_for = np.where(queued, self._queued_for + period, 0)
        standing = (self._queued_for >= LASTING_S) & ~self._excused
        broke_down = standing & (self._queued_for < LASTING_S + period)

        fading = np.exp(-period / MEMORY_S)
        exposure = was_flowing * (np.maximum(load, 0) / points.capacity) ** SHAPE
        self._evidence *= fading
        self._evidence -= exposure[:, None] * self._hazard + broke_down[:, None] * SHAPE * _LOG_FACTORS
        # Only the latest discharge counts, so that an incident is forgotten as its queue runs off.
        gain = standing * period / (period + DISCHARGE_MEMORY_S)
        self._discharge_weight = (1 - gain) * self._discharge_weight * fading + gain
        self._discharge += gain / np.maximum(self._discharge_weight, 1e-9) * (flow - self._discharge)

    def moments(self, count_doubt: Array) -> tuple[Array, Array]:
        """Each capacity, and its relative standard deviation. The loops may miscount by `count_doubt`."""
        points = self._points
        implied = np.log(np.maximum(self._discharge / ((1 - points.drop) * points.capacity), 1e-3))
        log_density = (
            self._evidence
            - _LOG_FACTORS**2 / (2 * (points.doubt**2 + count_doubt**2))[:, None]
            - (_LOG_FACTORS - implied[:, None]) ** 2
            * (self._discharge_weight / (2 * DISCHARGE_DOUBT**2))[:, None]
        )
        weights = np.exp(log_density - log_density.max(axis=1, keepdims=True))
        weights /= weights.sum(axis=1, keepdims=True)
        mean = weights @ _LOG_FACTORS
        return points.capacity * np.exp(mean), np.sqrt(np.maximum(weights @ _LOG_FACTORS**2 - mean**2, 0))


def priced_loads(capacity: Array, spread: Array, stake: Array, prices: Array) -> Array:
    """The loads [point, price] at which one more vehicle adds each price to the expected cost of breakdowns.

    `spread` is the relative standard deviation of the breakdown load, and `stake` the cost of one breakdown
    in veh·s. With no spread, every price starts at the capacity.
    """
    shape = np.pi / np.sqrt(6) / np.maximum(spread, 1e-6)
    at_capacity = np.maximum(stake, 1e-9) * shape * np.log(2) / EVEN_CHANCE_S / capacity
    return capacity[:, None] * (prices / at_capacity[:, None]) ** (1 / (shape - 1))[:, None]
