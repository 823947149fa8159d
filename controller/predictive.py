"""Predictive metering: solve the program each period, and apply its first rates."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from controller.diagram import Array
from controller.interface import Estimate, RateLimits
from controller.limits import LOOK_AHEAD_PERIODS
from controller.metering_program import MeteringProgram
from controller.parameters import SearchSpace, require_within
from controller.road import Road
from controller.uncertainty import Uncertainty

# A merge holds a queue while its speed is below this share of the free-flow speed.
QUEUED_SPEED_SHARE = 0.6
CORRECTION_RANGE = (0.85, 1.25)
CORRECTION_MEMORY_S = 600.0


@dataclass
class Robust:
    """Plans for more traffic than the mean, so that each limit holds with the given confidence."""

    road: Road
    confidence: float = 0.975
    solver: str = "auto"
    method: str = "gaussian"
    tail: str = "dense"
    horizon_steps: int = 10
    capacity_share: float = 1.0
    """Scales each merge's breakdown flow, where the correction starts from."""
    set_point: float = 1.0
    """The occupancy that the correction seeks, as a share of each ramp's critical occupancy."""
    correction_gain: float = 0.08
    """The capacity's relative change in a period, for a relative error of 1 in occupancy."""
    draws: int = 2000
    """The normal draws that `sampled` and `joint` take each period."""

    search_space: ClassVar[SearchSpace] = {
        "capacity_share": (0.95, 1.12),
        "set_point": (0.8, 1.25),
        "correction_gain": (0.01, 0.15),
    }

    def __post_init__(self) -> None:
        require_within(
            self,
            horizon_steps=(2, LOOK_AHEAD_PERIODS),
            capacity_share=(0.5, 1.5),
            set_point=(0.1, 3),
            correction_gain=(0, 1),
            draws=(2, 100_000),
        )
        road = self.road
        self._uncertainty = Uncertainty(self.method, self.tail, self.confidence, int(self.draws))
        self._program = MeteringProgram(road, int(self.horizon_steps), self.solver)
        self._stations = [ramp.merge_station for ramp in road.on_ramps]
        self._free_speed = np.array([road.links[ramp.link].diagram.free_flow_speed for ramp in road.on_ramps])
        self._correction = np.ones(len(road.on_ramps))
        self._holding = np.zeros(len(road.on_ramps), bool)
        self.solver_name = self._program.solver.name
        self.solves = self.fallbacks = 0
        self.record: dict[str, Any] = {}
        """The latest period's values, which a run adds to its time series."""

    def rates(self, estimate: Estimate, limits: RateLimits) -> Array:
        capacity = self._merge_capacity(estimate)
        plan = self._program.solve(estimate, limits, capacity, self._uncertainty)
        self.solves += 1
        self.record = {"merge_capacity": capacity, "bounds_clipped": plan is not None and plan.clipped}
        if plan is None:
            # Matching the demand neither grows the queue nor empties it into the merge.
            self.fallbacks += 1
            return estimate.ramp_demand
        self._holding = plan.holds_queue & (plan.spare < 1e-6)
        # A ramp with no queue to keep may also use the merge's spare capacity, if more come than forecast.
        return np.minimum(plan.rates + np.where(plan.holds_queue, 0, plan.spare), limits.highest)

    def _merge_capacity(self, estimate: Estimate) -> Array:
        """The breakdown flow, slowly corrected by occupancy; or the discharge flow while a queue stands."""
        road = self.road
        queued = estimate.station_speed[self._stations] < QUEUED_SPEED_SHARE * self._free_speed
        error = 1 - estimate.station_occupancy[self._stations] / (
            self.set_point * road.ramp_values("critical_occupancy")
        )
        # Low occupancy says that the capacity is too low only when that is what held the ramp back.
        informative = ~queued & (self._holding | (error < 0))
        fading = (1 - self._correction) * road.period / CORRECTION_MEMORY_S
        change = np.where(informative, self.correction_gain * error, fading)
        self._correction = np.clip(self._correction + change, *CORRECTION_RANGE)
        flowing = self.capacity_share * self._correction * road.ramp_values("breakdown_flow")
        return np.where(queued, np.minimum(flowing, road.ramp_values("discharge_flow")), flowing)


@dataclass
class Nominal(Robust):
    """The same program on mean densities."""

    method: str = "mean"


@dataclass
class RobustPaper(Robust):
    """The chance constraints as printed."""

    method: str = "relaxed"
    tail: str = "both"
