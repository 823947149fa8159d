"""The rate limits and queue protection that every controller shares."""

import numpy as np
from numpy.typing import NDArray

from controller.diagram import Array
from controller.interface import Estimate, RateLimits
from controller.road import Road

LOOK_AHEAD_PERIODS = 40
# The reserves absorb a period's random arrivals, and a creeping queue's wider gaps.
USABLE_STORAGE = 0.65
USABLE_WAIT = 0.85
# A queue over the entry loops hides the true demand, so the meter must outrun what they count.
BLOCKED_OCCUPANCY = 0.25
FLUSH_FACTOR = 1.4
# Releasing what is due all in one period sends platoons into the merge.
SPREAD_S = 90.0


def rests_in_green(road: Road, rates: Array) -> NDArray[np.bool_]:
    """Which of the rates [..., ramp] meter nothing."""
    return rates >= road.ramp_values("max_rate") * (1 - 1e-6)


def standing_queues(road: Road, estimate: Estimate) -> tuple[Array, Array]:
    """The vehicles that wait at each meter, and how many may before queue protection takes over."""
    moving = estimate.ramp_demand * road.ramp_values("storage_time")
    room = np.minimum(
        USABLE_STORAGE * road.ramp_values("storage") - moving,
        USABLE_WAIT * road.ramp_values("max_wait") * estimate.ramp_demand,
    )
    return np.maximum(estimate.ramp_queue - moving, 0), np.maximum(room, 1)


class QueueProtection:
    """Works out the least that each ramp must release to stay within its storage and its maximum wait."""

    def __init__(self, road: Road) -> None:
        self._period = road.period
        self._min_rate, self._max_rate = road.ramp_values("min_rate"), road.ramp_values("max_rate")
        self._storage = USABLE_STORAGE * road.ramp_values("storage")[:, None]
        stay = USABLE_WAIT * road.ramp_values("max_wait") + road.ramp_values("storage_time")
        self._ahead = ahead = road.period * np.arange(1, LOOK_AHEAD_PERIODS + 1)
        self._spread = int(np.searchsorted(ahead, SPREAD_S))
        self._now = now = int(stay.max() / road.period) + 1
        times = road.period * np.arange(-now, LOOK_AHEAD_PERIODS + 1)
        # Cumulative arrivals at those times, counted from 0 at the present.
        self._arrivals = np.zeros((len(road.on_ramps), len(times)))
        # Those who must have left by each time ahead came by these times, which lie between the same
        # two columns in every period.
        came_by = ahead - stay[:, None]
        before = np.minimum(np.searchsorted(times, came_by, side="right") - 1, len(times) - 2)
        self._past_column, self._between_columns = came_by - times[before], np.diff(times)[before]
        self._before = before + len(times) * np.arange(len(stay))[:, None]

    def update(self, estimate: Estimate) -> RateLimits:
        arrivals, now, spread = self._arrivals, self._now, self._spread
        arrivals[:, :now] = arrivals[:, 1 : now + 1] - self._period * estimate.ramp_arrivals[:, None]
        arrivals[:, now + 1 :] = coming = estimate.ramp_demand[:, None] * self._ahead
        earlier, later = arrivals.take(self._before), arrivals.take(self._before + 1)
        overdue = (later - earlier) / self._between_columns * self._past_column + earlier
        due = np.maximum(estimate.ramp_queue[:, None] + np.maximum(overdue, coming - self._storage), 0)
        blocked = estimate.ramp_entry_occupancy[:, None] > BLOCKED_OCCUPANCY
        np.maximum(due, FLUSH_FACTOR * coming, out=due, where=blocked)
        lowest = np.minimum(np.maximum(due[:, spread] / self._ahead[spread], self._min_rate), self._max_rate)
        return RateLimits(lowest=lowest, highest=self._max_rate.copy(), due=due)
