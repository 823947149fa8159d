"""Robust metering: learn what the road can carry, price the risk of passing it, and meter by that."""

from dataclasses import KW_ONLY, dataclass
from statistics import NormalDist
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from controller.diagram import Array
from controller.interface import Estimate, RateLimits
from controller.laws.planner import Planner
from controller.limits import LOOK_AHEAD_PERIODS
from controller.parameters import DEFAULT_CONFIDENCE, SearchSpace, require_within
from controller.programs import risk_program
from controller.programs.network_rows import unusual_turns
from controller.programs.risk_program import NO_LIMIT, Outlook, RiskPlan, RiskProgram
from controller.programs.solvers import require_solver
from controller.programs.step_rows import LinkBlocks
from controller.risk.arrivals import Arrivals
from controller.risk.capacity_belief import CapacityBelief, priced_loads
from controller.risk.jams import LEAST_SHARE, JamWatch
from controller.risk.load_errors import LoadErrors
from controller.risk.pinch_points import LEAST_DROP, PinchPoints
from controller.road import Road
from controller.traffic.ways import Ways

# A plan's single steps swing between their bounds, so a meter gets its mean over this time.
APPLIED_S = 60.0
PROMISED_S = 90.0
# Bounds are checked, and their errors learnt, at loads above this share of capacity.
BUSY_SHARE = 0.6
# A meter that holds nobody back lets further vehicles through, up to the load that has this price.
SPARE_PRICE_S = 800.0
TOLERANCE_VEH = 0.5


@dataclass
class RobustMetering(Planner):
    """Plans for more traffic than the mean, and holds vehicles where the risk that they bring costs more."""

    road: Road
    _: KW_ONLY
    confidence: float = DEFAULT_CONFIDENCE
    """The probability with which each planned bound holds."""
    solver: str = "auto"
    horizon_steps: int = 10
    capacity_share: float = 1.07
    """Scales every capacity."""
    capacity_std: float = 0.04
    """The relative spread of the load at which a known road breaks down."""
    peak_min: float = 15.0
    """How much longer a peak is expected to last, which decides what a breakdown costs."""
    clearing_share: float = 2.5
    """The largest queue that the meters try to clear, as a share of the room on their ramps."""

    search_space: ClassVar[SearchSpace] = {
        "capacity_share": (0.98, 1.2),
        "peak_min": (8, 30),
        "clearing_share": (1, 4),
    }
    doubts: ClassVar[bool] = True

    def __post_init__(self) -> None:
        require_solver(self.solver)
        require_within(
            self,
            confidence=(0.5, 0.999999),
            horizon_steps=(2, LOOK_AHEAD_PERIODS),
            capacity_share=(0.5, 1.5),
            capacity_std=(0, 0.2),
            peak_min=(1, 240),
            clearing_share=(0, 1000),
        )
        road, ways, steps = self.road, Ways.of(self.road), int(self.horizon_steps)
        self._points = points = PinchPoints(road, ways)
        self._program = program = RiskProgram(road, ways, points, steps, 60 * self.peak_min, self.solver)
        self._applied, self._promised = (
            int(np.clip(round(time / road.period), 1, steps)) for time in (APPLIED_S, PROMISED_S)
        )
        score = self.doubts * NormalDist().inv_cdf(self.confidence)
        # The links that feed a point are not all overfull at once, so they share the margin of their sum.
        feeding = (ways.share > 0) & (ways.time <= steps * road.period)
        self._link_score = score / np.sqrt(feeding[:, points.links].sum(axis=0).max())
        self._errors = LoadErrors(len(points.links), road.period, program.persistence, self._promised, score)
        self._belief, self._jams = (
            CapacityBelief(points, road.period),
            JamWatch(road, ways, self.clearing_share, points.link_drops * 60 * self.peak_min),
        )
        self._arrivals, self._blocks = Arrivals(road.period, program.spans), LinkBlocks(road)
        self._onward = ways.share.T
        self._origins = self._onward[:, [*road.entries, *(ramp.link for ramp in road.on_ramps)]]
        self._in_horizon = (np.arange(len(program.spans)) < steps)[:, None]
        self._before = np.array([(*road.predecessors[link], link)[0] for link in points.links])
        self._merges = np.searchsorted(points.links, [ramp.link for ramp in road.on_ramps])
        self._load = np.zeros(len(points.links))
        self._use(program.solver)

    @property
    def why_idle(self) -> str | None:
        """Set where the road gives this law no work, whatever the traffic."""
        if self._points.drop.any():
            return None
        return (
            f"no merge has a capacity drop of {LEAST_DROP:.0%} or more, so a breakdown costs nothing. "
            "If yours have, state each ramp's discharge_flow_veh_h, or run `rampmeter calibrate`."
        )

    def rates(self, estimate: Estimate, limits: RateLimits) -> Array:
        arrivals = self._forecast(estimate)
        queued = self._observe(estimate)
        held = self._errors.check(self._load, ~queued & (self._load > BUSY_SHARE * self._points.capacity))
        capacity, doubt = self._capacity(estimate)
        loads = self._priced_loads(capacity, doubt, estimate.shared_error_std)
        outlook = self._outlook(estimate, arrivals, loads)
        plan = self._program.solve(estimate, limits, outlook)
        self._count_solve(plan is not None)
        planned = np.where(queued, np.nan, plan.load[:, self._promised - 1] if plan else np.nan)
        bound = self._errors.promise(planned)
        self.record = {
            "merge_capacity": bound[self._merges],
            "bounds_held": held[self._merges],
            "bounds_clipped": plan is not None and plan.clipped,
            "pinch_link": self._points.links,
            "pinch_load": self._load,
            "pinch_bound": bound,
            "pinch_bound_held": held,
            "pinch_capacity": capacity,
            "pinch_capacity_std": capacity * doubt,
        }
        if plan is None:
            # Matching the demand neither grows the queue nor empties it into the merge.
            self.record["planned_release"] = np.full((len(self._merges), int(self.horizon_steps)), np.nan)
            self.record["binding_limit"] = np.full(len(self._merges), "fallback")
            return estimate.ramp_demand
        return self._apply(plan, outlook, estimate, limits)

    def _forecast(self, estimate: Estimate) -> Array:
        return self._arrivals.update(estimate)

    def _observe(self, estimate: Estimate) -> NDArray[np.bool_]:
        """Learns from the last period, and returns which points are queued."""
        points, program = self._points, self._program
        self._jams.update(estimate)
        flow, queued = estimate.station_flow[points.stations], points.watched @ self._jams.queued
        self._load = flow + (program.persistence if self.solves else 0) * (self._load - flow)
        self._belief.update(self._load, flow, queued)
        return queued

    def _capacity(self, estimate: Estimate) -> tuple[Array, Array]:
        own_doubt = estimate.station_flow_std[self._points.stations]
        return self._belief.moments(np.hypot(estimate.shared_error_std, own_doubt))

    def _priced_loads(self, capacity: Array, doubt: Array, count_doubt: float) -> Array:
        """[point, step, price], lowered by what the true load may pass its plan by."""
        spread = self.doubts * np.hypot(self.capacity_std, doubt)
        # About half of the drop goes into a queue, which grows for the rest of the peak.
        stake = self._points.drop * capacity * (60 * self.peak_min) ** 2 / 2
        prices = risk_program.PRICES_S
        # A piece has the price of its middle.
        loads = priced_loads(
            self.capacity_share * capacity, spread, stake, prices * (prices[0] / prices[1]) ** 0.5
        )
        loads += np.where(stake > 0, -self._errors.margin(capacity, count_doubt), NO_LIMIT)[:, None]
        return (
            np.minimum(loads, NO_LIMIT)[:, None]
            - self._errors.bias(capacity)[:, None, None] * self._in_horizon
        )

    def _outlook(self, estimate: Estimate, arrivals: Array, loads: Array) -> Outlook:
        road, points = self.road, self._points
        demand = self._origins @ arrivals + (self._onward @ unusual_turns(road, estimate))[:, None]
        jams = self._jams.judge(estimate, demand)
        # There is no breakdown left to prevent in a queue.
        in_jam = jams.clearable | jams.lost
        loads[points.near @ self._jams.queued | in_jam[points.links] & in_jam[self._before]] += NO_LIMIT
        return Outlook(
            density=estimate.density * self._jams.moving_share(),
            covariance=self._blocks.read(estimate) if self.doubts else np.zeros(0),
            score=self._link_score,
            arrivals=arrivals,
            load=self._load,
            priced_loads=loads,
            jams=jams,
        )

    def _apply(self, plan: RiskPlan, outlook: Outlook, estimate: Estimate, limits: RateLimits) -> Array:
        road, program, steps = self.road, self._program, plan.load.shape[1]
        span = self._applied * road.period
        released, available, due = (
            one[:, self._applied - 1] for one in (plan.released, plan.available, plan.due)
        )
        at_most = released > span * limits.highest - TOLERANCE_VEH
        holding = (released < available - TOLERANCE_VEH) & ~at_most

        arriving = np.minimum(program.lags // road.period + self._applied, steps - 1).astype(int)
        cheap = outlook.priced_loads[:, 0, np.searchsorted(risk_program.PRICES_S, SPARE_PRICE_S), None]
        slack = np.maximum(cheap - np.take_along_axis(plan.load, arriving, axis=1), 0)
        spares = np.where(
            program.effects > LEAST_SHARE, slack / np.maximum(program.effects, LEAST_SHARE), np.inf
        )
        spare = spares.min(axis=0) / (1 - program.persistence**self._applied)

        limit = np.where(spares.argmin(axis=0) == self._merges, "merge", "downstream")
        limit[released < due + TOLERANCE_VEH] = "queue"
        limit[released < span * road.ramp_values("min_rate") + TOLERANCE_VEH] = "min_rate"
        limit[at_most], limit[released > available - TOLERANCE_VEH] = "max_rate", "demand"
        self.record["binding_limit"] = limit
        self.record["planned_release"] = np.diff(plan.released[:, :steps], prepend=0) / road.period
        free = np.minimum(np.maximum(released / span, estimate.ramp_demand) + spare, limits.highest)
        return np.where(holding, released / span, free)


@dataclass
class NominalMetering(RobustMetering):
    """The same law with every doubt set to zero: it plans for the mean, and takes capacities as certain."""

    _: KW_ONLY
    capacity_share: float = 0.93

    search_space: ClassVar[SearchSpace] = RobustMetering.search_space | {"capacity_share": (0.86, 1.08)}
    doubts: ClassVar[bool] = False


@dataclass
class NominalMarginMetering(NominalMetering):
    """A fixed safety margin in place of the doubts, which shows what they themselves buy."""

    _: KW_ONLY
    capacity_share: float = 1.0
    margin: float = 0.07
    """The share of each capacity that is left unused."""

    search_space: ClassVar[SearchSpace] = {"margin": (0, 0.15)} | {
        name: ends for name, ends in NominalMetering.search_space.items() if name != "capacity_share"
    }

    def __post_init__(self) -> None:
        require_within(self, margin=(0, 0.5))
        super().__post_init__()

    def _priced_loads(self, capacity: Array, doubt: Array, count_doubt: float) -> Array:
        return super()._priced_loads((1 - self.margin) * capacity, doubt, count_doubt)
