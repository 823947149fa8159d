"""What flows through the loop: readings, then an estimate, then rates. All units are SI."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from controller.diagram import Array


@dataclass(frozen=True)
class Readings:
    """One period's detector data. A detector that sent nothing has NaN in every field."""

    time: float
    """The period's end."""
    count: Array
    """Vehicles that came onto each loop. One that changes lanes over a station counts on both loops."""
    occupancy: Array
    """The fraction of the period for which each loop was covered."""
    speed: Array
    """The harmonic mean speed over each loop, and NaN where no vehicle passed."""
    queue: Array
    """Vehicles on each ramp's queue detector at the period's end, moving or not."""


@dataclass(frozen=True)
class Estimate:
    """The state of the road at the end of a period, from detectors alone.

    Every value is finite: what a failed detector would have given is filled in from the others.
    """

    time: float
    density: Array
    """The mean for each segment, in veh/m over all lanes. `Road.segments` gives the order."""
    covariance: Array
    station_flow: Array
    """Over the last period, as are occupancy and speed."""
    station_occupancy: Array
    """The sum over the station's loops, divided by the link's through lanes."""
    station_speed: Array
    entry_demand: Array
    """The smoothed flow into each of `Road.entries`."""
    splits: Array
    """Entry [i, j] is the share of link i's outflow that enters link j."""
    ramp_demand: Array
    """The smoothed rate of arrivals at each ramp."""
    ramp_arrivals: Array
    """The flow over each ramp's entry loops in the last period."""
    ramp_entry_occupancy: Array
    """High once the queue has reached the entry loops."""
    ramp_flow: Array
    """The flow past each meter in the last period."""
    ramp_queue: Array
    """Vehicles between each ramp's entry loops and its meter, moving or not."""
    station_health: Array = field(default_factory=lambda: np.ones(0))
    """The share of each station's loops that gave trusted data in the last period. By default, all did."""

    def __post_init__(self) -> None:
        if not len(self.station_health):
            object.__setattr__(self, "station_health", np.ones(len(self.station_flow)))


@dataclass(frozen=True)
class RateLimits:
    """The rates open to any controller in the coming period, with queue protection included."""

    lowest: Array
    highest: Array
    due: Array
    """Entry [r, k] is how many vehicles ramp r must release within k + 1 periods to keep to its limits."""


class Controller(Protocol):
    """A metering law. It is built as `Class(road, **parameters)`."""

    def rates(self, estimate: Estimate, limits: RateLimits) -> ArrayLike:
        """Each ramp's rate in veh/s. It is clipped to the limits; the highest rests in green."""
