"""The density laws: predictive metering that hedges the initial densities alone, as the paper does."""

from collections import deque
from dataclasses import asdict, dataclass, field, fields, replace
from typing import ClassVar, TypeVar

import numpy as np

from controller.diagram import Array
from controller.interface import Estimate, RateLimits
from controller.laws.planner import Planner
from controller.laws.predictive_settings import MergeCapacity, Planning, StrainFeedback
from controller.limits import standing_queues
from controller.parameters import DEFAULT_CONFIDENCE, SearchSpace, require_within
from controller.programs.capacities import Capacities, CapacityTracker
from controller.programs.metering_program import MeteringProgram, Plan
from controller.programs.uncertainty import Uncertainty
from controller.road import Road

LEAST_HEALTH = 0.25
LARGEST_MARGIN = 0.5
STANDING_VEH = 3.0


Group = TypeVar("Group", Planning, MergeCapacity, StrainFeedback, Uncertainty)


@dataclass
class Robust(Planner):
    """Plans for more traffic than the mean, so that each limit holds with the given confidence.

    `Planning`, `MergeCapacity`, `StrainFeedback` and `Uncertainty` explain and check the parameters.
    """

    road: Road
    confidence: float = DEFAULT_CONFIDENCE
    solver: str = Planning.solver
    method: str = "gaussian"
    tail: str = "dense"
    horizon_steps: int = Planning.horizon_steps
    capacity_share: float = MergeCapacity.capacity_share
    capacity_std: float = MergeCapacity.capacity_std
    ramp_weight: float = Planning.ramp_weight
    set_point: float = StrainFeedback.set_point
    strain_gain: float = StrainFeedback.strain_gain
    correction_gain: float = StrainFeedback.correction_gain
    least_cut_veh_h: float = Planning.least_cut_veh_h
    draws: int = 2000
    seed: int = field(default=Uncertainty.seed, kw_only=True)

    search_space: ClassVar[SearchSpace] = {
        "capacity_share": (0.98, 1.12),
        "least_cut_veh_h": (-300, 400),
        "strain_gain": (0.3, 1.5),
    }

    def __post_init__(self) -> None:
        require_within(self, draws=(2, 100_000))
        road, planning = self.road, self._group(Planning)
        self._group(MergeCapacity)  # checked now, and read each period so that a script may change it
        self._uncertainty = replace(self._group(Uncertainty), draws=int(self.draws))
        self._tracker = CapacityTracker(road, **asdict(self._group(StrainFeedback)))
        self._program = MeteringProgram(
            road, int(planning.horizon_steps), planning.solver, planning.ramp_weight
        )
        self._holding = np.zeros(len(road.on_ramps), bool)
        self._metering = np.zeros(len(road.on_ramps), bool)
        self._merge_flows: deque[Array] = deque(maxlen=self._program.window)
        self._promised: deque[Array] = deque(maxlen=self._program.window)
        self._use(self._program.solver)

    def rates(self, estimate: Estimate, limits: RateLimits) -> Array:
        share = self.capacity_share * (1 - self._capacity_margin(estimate))
        capacities = self._tracker.update(estimate, self._holding, share, self._program.window_starts)
        plan = self._program.solve(estimate, limits, capacities, self._uncertainty)
        self._count_solve(plan is not None)
        self._keep_record(estimate, capacities, plan)
        if plan is None:
            # Matching the demand neither grows the queue nor empties it into the merge.
            return estimate.ramp_demand
        self._holding = plan.limit == "merge"
        # Vehicles that start from a stop merge worse, so a meter stays green until a real cut is needed.
        queue, _ = standing_queues(self.road, estimate)
        standing = self._metering & (queue > STANDING_VEH)
        self._metering = standing | (plan.held - plan.spare > self.least_cut_veh_h / 3600)
        # Spare capacity is for vehicles that the forecast missed.
        return np.where(self._metering, np.minimum(plan.rates + plan.spare, limits.highest), limits.highest)

    def _group(self, kind: type[Group]) -> Group:
        return kind(**{one.name: getattr(self, one.name) for one in fields(kind)})

    def _capacity_margin(self, estimate: Estimate) -> Array:
        """The share of each merge's capacity that is left unused for safety."""
        std = self.capacity_std / np.maximum(self._tracker.health(estimate), LEAST_HEALTH)
        return np.minimum(self._uncertainty.dense_score * std, LARGEST_MARGIN)

    def _keep_record(self, estimate: Estimate, capacities: Capacities, plan: Plan | None) -> None:
        ramps, window = self.road.on_ramps, self._program.window
        self._merge_flows.append(estimate.station_flow[[ramp.merge_station for ramp in ramps]])
        held = np.full(len(ramps), np.nan)
        if len(self._promised) == window:
            held[:] = np.mean(self._merge_flows, axis=0) <= self._promised[0]
        self._promised.append(capacities.inflow[[ramp.link for ramp in ramps]])
        self.record = {
            "merge_capacity": self._promised[-1],
            "planned_release": plan.release
            if plan
            else np.full((len(ramps), int(self.horizon_steps)), np.nan),
            "binding_limit": plan.limit if plan else np.full(len(ramps), "fallback"),
            "bounds_held": held,
            "bounds_clipped": plan is not None and plan.clipped,
        }


@dataclass
class Nominal(Robust):
    """The same program on mean densities."""

    method: str = "mean"


@dataclass
class NominalMargin(Nominal):
    """A fixed safety margin instead of one from the variance, which shows what the variance itself buys."""

    margin: float = 0.04
    """The share of each merge's capacity that is left unused."""

    search_space: ClassVar[SearchSpace] = {"margin": (0, 0.1)}

    def __post_init__(self) -> None:
        require_within(self, margin=(0, LARGEST_MARGIN))
        super().__post_init__()

    def _capacity_margin(self, estimate: Estimate) -> Array:
        return np.full(len(self.road.on_ramps), self.margin)


@dataclass
class RobustPaper(Robust):
    """The chance constraints as printed."""

    method: str = "relaxed"
    tail: str = "both"
