"""What flows through the loop: readings, then an estimate, then rates. All units are SI."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from controller.diagram import Array

Segments = slice | NDArray[np.intp]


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


class CompactCovariance(Protocol):
    """A covariance that is kept in a form smaller than its matrix, and never changes."""

    def diagonal(self) -> Array: ...

    def among(self, segments: Segments) -> Array: ...


class _DenseOnReading:
    """A field that takes a matrix or a compact form of one, and always gives the matrix."""

    def __get__(self, estimate: "Estimate | None", owner: type | None = None) -> object:
        if estimate is None:
            return self
        held = vars(estimate)
        if hasattr(held["covariance"], "among"):
            held["covariance"] = held["covariance"].among(slice(None))
        return held["covariance"]

    def __set__(self, estimate: "Estimate", value: Array | CompactCovariance) -> None:
        vars(estimate)["covariance"] = value


@dataclass(frozen=True)
class Estimate:
    """The state of the road at the end of a period, from detectors alone.

    Every value is finite: what a failed detector would have given is filled in from the others.
    """

    time: float
    density: Array
    """The mean for each segment, in veh/m over all lanes. `Road.segments` gives the order."""
    covariance: Array
    """The densities' whole matrix, built when first read. `density_std` and `covariance_among` cost less."""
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
    shared_error_std: float = 0.0
    """The relative standard deviation of the error left in all mainline flows and occupancies alike."""
    station_flow_std: Array = field(default_factory=lambda: np.zeros(0))
    """That of each station's own lasting error in flow, from bias and filled-in lanes. By default, 0."""

    def __post_init__(self) -> None:
        if not len(self.station_health):
            object.__setattr__(self, "station_health", np.ones(len(self.station_flow)))
        if not len(self.station_flow_std):
            object.__setattr__(self, "station_flow_std", np.zeros(len(self.station_flow)))

    @property
    def density_std(self) -> Array:
        """Each segment's standard deviation."""
        return np.sqrt(vars(self)["covariance"].diagonal())

    def covariance_among(self, segments: Segments) -> Array:
        """The covariance of some segments: a slice, such as a link's in `Road.segments`, or their places."""
        held = vars(self)["covariance"]
        return held.among(segments) if hasattr(held, "among") else held[segments][:, segments].copy()

    def copy(self) -> "Estimate":
        """One whose arrays can be changed without changing these."""
        twin = object.__new__(type(self))
        vars(twin).update(
            {name: one.copy() if isinstance(one, np.ndarray) else one for name, one in vars(self).items()}
        )
        return twin


# Set here, since in the class's body it would be taken for the field's default.
Estimate.covariance = _DenseOnReading()  # type: ignore[assignment]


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
