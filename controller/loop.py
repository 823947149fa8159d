"""The one control loop: readings, faults, estimate, controller, limits, rates."""

import logging
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from controller.diagram import Array
from controller.errors import RunError
from controller.estimation.estimator import Estimator
from controller.interface import Controller, Estimate, RateLimits, Readings
from controller.limits import QueueProtection
from controller.road import Road

# In veh/s: no ramp passes this many, so it is a rate in veh/h.
IMPLAUSIBLE_RATE = 100.0


@dataclass(frozen=True)
class Decision:
    """One period: what the controller was told, and what it set for the next."""

    readings: Readings
    estimate: Estimate
    limits: RateLimits
    rates: Array
    """In veh/s, within the limits."""
    wanted: Array | None = None
    """What the controller asked for."""


class ControlLoop:
    """Turns each period's readings into rates. Call `decide`, or else `observe` and then `enforce`.

    Args:
        road: The road that the readings come from.
        spoil: Adds detector faults to each period's readings.
    """

    def __init__(self, road: Road, spoil: Callable[[Readings], Readings] | None = None) -> None:
        self.road, self._spoil = road, spoil
        self.queue_protection = True
        """Whether rates are raised to keep ramps within their storage and maximum wait."""
        self._estimator, self._protection = Estimator(road), QueueProtection(road)
        self._observed: tuple[Readings, Estimate, RateLimits] | None = None
        self._warned_of_units = False

    def observe(self, readings: Readings) -> tuple[Estimate, RateLimits]:
        """Takes in a period's readings, and returns all that a controller may know."""
        readings = self._spoil(readings) if self._spoil else readings
        estimate = self._estimator.update(readings)
        limits = self._protection.update(estimate)
        self._observed = readings, estimate, limits
        # Copies, so that a controller which works in place cannot change what is enforced or recorded.
        return estimate.copy(), RateLimits(limits.lowest.copy(), limits.highest.copy(), limits.due.copy())

    def enforce(self, rates: ArrayLike, source: str = "The controller") -> Decision:
        """Holds the wanted rates, in veh/s, to the limits. Messages name them as coming from `source`."""
        if self._observed is None:
            raise RunError("There is nothing to decide on yet. Call observe(readings) before enforce(rates).")
        readings, estimate, limits = self._observed
        wanted = self._checked(rates, source, estimate.time)
        lowest = limits.lowest if self.queue_protection else self.road.ramp_values("min_rate")
        return Decision(
            readings, estimate, limits, np.minimum(np.maximum(wanted, lowest), limits.highest), wanted
        )

    def decide(self, readings: Readings, controller: Controller) -> Decision:
        """Observes, asks the controller, and enforces its answer."""
        return self.enforce(controller.rates(*self.observe(readings)), f"{type(controller).__name__}.rates")

    def _checked(self, answer: ArrayLike, source: str, time: float) -> Array:
        ramps = len(self.road.on_ramps)
        try:
            rates = np.array(answer, float)
        except (TypeError, ValueError):
            rates = np.array(np.nan)
        if rates.shape not in ((), (ramps,)) or np.count_nonzero(np.isnan(rates)):
            raise RunError(
                f"{source} returned {answer!s} at {time:g} s. "
                f"Return a rate in veh/s for each of the {ramps} ramps."
            )
        if not self._warned_of_units and looks_hourly(rates):
            self._warned_of_units = True
            logging.getLogger(__name__).warning(
                "%s returned %s. Rates are in veh/s, so meters rest in green. Divide veh/h by 3600.",
                source,
                answer,
            )
        return rates if rates.shape else np.full(ramps, rates)


def looks_hourly(rates: Array) -> bool:
    """Infinity does not, since it plainly means green."""
    return bool(np.count_nonzero(rates[rates > IMPLAUSIBLE_RATE] < np.inf))
