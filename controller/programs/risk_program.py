"""The receding-horizon program that weighs the risk of breakdowns against waiting at the meters.

docs/robust.md states it. The matrix is built once. Costs are in vehicles waiting for one period.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from controller.diagram import Array
from controller.interface import Estimate, RateLimits
from controller.limits import standing_queues
from controller.programs import network_rows
from controller.programs.linear_program import Indices, LinearProgram, Term, count_at, increase
from controller.programs.network_rows import distinct
from controller.programs.solvers import make_solver
from controller.programs.step_rows import StepRows
from controller.risk.jams import Jams
from controller.risk.pinch_points import PinchPoints
from controller.road import Road
from controller.traffic.ways import Ways

# After the horizon come long steps of steady flow, which give a place on a ramp its worth.
TAIL_S = (240.0, 420.0, 840.0)
LOAD_MEMORY_S = 130.0
# The seconds of delay that a further vehicle is expected to cause, in each piece of a load.
PRICES_S = 100.0 * 1.7 ** np.arange(8)
# Against 1 for waiting at a meter. Holding ramps for a queue pays only if it clears the queue.
CLEARABLE_QUEUE_COST, LOST_QUEUE_COST = 10.0, 0.5
# The upper half of a ramp's room is the reserve against random arrivals.
RESERVE_COST, RESERVE_SHARE = 1.0, 0.5
NO_LIMIT = 100.0


@dataclass(frozen=True)
class Outlook:
    """What one plan must allow for. Flows are in veh/s, and steps are the horizon's, then the tail's."""

    density: Array
    covariance: Array
    """The entries of each link's block, one link after another."""
    score: float
    """The standard deviations by which the vehicles on a link may pass their mean."""
    arrivals: Array
    """[origin, step]: the entries, then the ramps."""
    load: Array
    """Each pinch point's, now."""
    priced_loads: Array
    """[point, step, price]: the planned load from which each price is paid."""
    jams: Jams


@dataclass(frozen=True)
class RiskPlan:
    """Vehicles are cumulative, as [ramp, step]."""

    released: Array
    available: Array
    due: Array
    load: Array
    """[point, step], over the horizon."""
    clipped: bool


class RiskProgram:
    def __init__(
        self,
        road: Road,
        ways: Ways,
        pinch_points: PinchPoints,
        steps: int,
        peak_s: float,
        solver: str,
    ) -> None:
        """The peak ends at random, `peak_s` on average."""
        points = pinch_points.links
        self._road, self._points, self._steps = road, points, steps
        self.spans = np.array([road.period] * steps + [*TAIL_S])
        self._times = np.cumsum(self.spans)
        self._discount = np.exp(-self._times / peak_s)
        self.persistence = float(np.exp(-road.period / LOAD_MEMORY_S))
        """The share of a load that is left after a step."""
        merges = [ramp.link for ramp in road.on_ramps]
        self.lags = ways.time[merges][:, points].T + road.ramp_values("merge_time")
        self.effects = ways.share[merges][:, points].T * (self.lags < self._times[steps - 1])
        """[point, ramp]: the load that a vehicle brings, that many seconds after it is released."""
        # Nothing can hold the freeway back, so a plan that does must pay more than any risk that it avoids.
        self._firm_cost = PRICES_S[-1] / road.period
        self._guarded = ways.time[:, points] @ pinch_points.drop > 0

        self.program = program = LinearProgram()
        self._links = StepRows(program, road, steps)
        self._entering = program.add_counts(len(road.entries), steps)
        self._add_ramps()
        counts = self._links.inflow, self._links.outflow, self._entering, self._released
        self._junction_rows = np.array(
            [
                program.add_rows(network_rows.junction(road, link, counts), "==")
                for link in range(len(road.links))
            ]
        )
        self._add_loads()
        self._add_prices(np.exp(-(self._times - (self.spans - road.period) / 2) / peak_s))
        self._fixed_cost, self._link_costs = program.cost.copy(), self._price_links(counts)
        program.wanted = np.append(self._released, self._loads)
        self.solver = make_solver(program, solver)

    def _add_ramps(self) -> None:
        road, program, spans = self._road, self.program, self.spans
        self._released = program.add_counts(len(road.on_ramps), len(spans))
        released = self._released[:, 1:]
        waits = (spans + np.append(spans[1:], spans[-1])) / 2 / road.period * self._discount
        program.cost[released] = -np.outer(distinct(len(released)), waits)
        sent = program.add_columns(released.shape, upper=np.outer(road.ramp_values("max_rate"), spans))
        program.add_rows([*increase(self._released), (-1.0, sent)], "==")
        self._due_rows, self._reserve_rows = (
            program.add_rows([(-1.0, released), (-1.0, program.add_columns(released.shape, cost))])
            for cost in (3 * self._firm_cost * self._discount, RESERVE_COST * waits)
        )

    def _add_loads(self) -> None:
        """A load is a fading mean of a point's inflow."""
        self._loads = loads = self.program.add_columns((len(self._points), self._steps + 1), lower=-np.inf)
        inflow = increase(self._links.inflow[self._points], self.persistence - 1)
        self.program.add_rows([(1.0, loads[:, 1:]), (-self.persistence, loads[:, :-1]), *inflow], "==")

    def _add_prices(self, discount: Array) -> None:
        """Each load is cut into pieces of rising price. In the tail it is what the ramps add to the rest."""
        program, steps, period = self.program, self._steps, self._road.period
        costs = distinct(len(self._points))[:, None, None] * np.outer(discount, PRICES_S / period)
        self._pieces = program.add_columns(costs.shape, costs)
        pieces = np.moveaxis(self._pieces, 2, 0)
        near = program.add_rows([(1.0, self._loads[:, 1:]), *((-1.0, one[:, :steps]) for one in pieces)])
        # The horizon's last load has yet to fade, and does so in the tail's first step.
        lingering = self.persistence / (1 - self.persistence) * (np.arange(len(self.spans)) == steps)
        self._priced_spans = self.spans + period * lingering
        times, far = np.append(0, self._times), []
        for point, effects in enumerate(self.effects):
            terms: list[Term] = [(lingering[steps:], self._loads[point, -1])]
            terms += [(-1.0, one[point, steps:]) for one in pieces]
            for ramp in np.flatnonzero(effects):
                left = np.interp(times[steps:] - self.lags[point, ramp], times, np.arange(len(times)))
                terms += count_at(self._released[ramp], left[1:], effects[ramp])
                terms += count_at(self._released[ramp], left[:-1], -effects[ramp])
            far.append(program.add_rows(terms))
        self._price_rows = np.hstack([near, far])

    def _price_links(self, counts: tuple[Indices, Indices, Indices, Indices]) -> csr_array:
        """[column, 2 · link]: the costs of each link's queue, and then of what it fails to send on."""
        links, weights = range(len(self._road.links)), self._discount[: self._steps]
        # Dearer upstream, so that a queue is planned at its bottleneck, where it really forms.
        scales = [*distinct(len(links))[::-1], *np.ones(len(links))]
        sums = [network_rows.queue(self._road, link, counts) for link in links]
        sums += [[(-1.0, outflow[1:])] for outflow in self._links.outflow]
        entries = [
            (scale * weights * part, columns, np.full(self._steps, number))
            for number, (scale, terms) in enumerate(zip(scales, sums, strict=True))
            for part, columns in terms
        ]
        values, *places = map(np.concatenate, zip(*entries, strict=True))
        return csr_array((values, places), shape=(len(self.program.cost), len(sums)))

    def solve(self, estimate: Estimate, limits: RateLimits, outlook: Outlook) -> RiskPlan | None:
        """Returns None if there is no optimum."""
        road, program, times = self._road, self.program, self._times[: self._steps]
        arrived = np.cumsum(outlook.arrivals * self.spans, axis=1)
        program.upper[self._entering[:, 1:]] = arrived[: len(road.entries), : self._steps]
        available, due = self._bound_ramps(estimate, limits, arrived[len(road.entries) :])
        committed = network_rows.under_way(road, estimate, times)
        committed += network_rows.unusual_turns(road, estimate)[:, None] * times
        program.bound[self._junction_rows] = committed
        clipped = self._links.set_bounds(outlook.density, outlook.covariance, outlook.score, committed)
        self._allow_for_jams(outlook.jams)
        self._bound_loads(outlook)
        values = self.solver.solve().values
        if values is None:
            return None
        return RiskPlan(
            values[self._released[:, 1:]], available, due, values[self._loads[:, 1:]] / road.period, clipped
        )

    def _bound_ramps(self, estimate: Estimate, limits: RateLimits, arrived: Array) -> tuple[Array, Array]:
        road, program, steps = self._road, self.program, self._steps
        # The queue counts vehicles still driving up the ramp, which cannot leave at once.
        waiting = estimate.ramp_queue - estimate.ramp_demand * road.ramp_values("storage_time")
        available, room = (
            np.maximum(waiting[:, None] + arrived, 0),
            standing_queues(road, estimate)[1][:, None],
        )
        due = available - room
        due[:, :steps] = np.maximum(
            limits.due[:, :steps], road.ramp_values("min_rate")[:, None] * self._times[:steps]
        )
        due = np.minimum(due, available)
        program.upper[self._released[:, 1:]] = available
        program.bound[self._due_rows] = -due
        program.bound[self._reserve_rows] = (1 - RESERVE_SHARE) * room - available
        return available, due

    def _allow_for_jams(self, jams: Jams) -> None:
        program, outflow = self.program, self._links.outflow[:, 1:]
        program.upper[outflow] = np.minimum(
            program.upper[outflow], jams.discharge[:, None] * self._times[: self._steps]
        )
        queues = np.where(
            jams.clearable,
            CLEARABLE_QUEUE_COST,
            np.where(self._guarded & ~jams.lost, self._firm_cost, LOST_QUEUE_COST),
        )
        # Queueing is cheap in a jam, so its head must be kept from sending less than it can.
        heads = self._firm_cost * np.isfinite(jams.discharge)
        program.cost = self._fixed_cost + self._link_costs @ np.concatenate([queues, heads])

    def _bound_loads(self, outlook: Outlook) -> None:
        program, steps, period = self.program, self._steps, self._road.period
        program.lower[self._loads[:, 0]] = program.upper[self._loads[:, 0]] = period * outlook.load
        ramps = outlook.arrivals[len(self._road.entries) :, steps:]
        unmetered = outlook.jams.demand[self._points, steps:] - self.effects @ ramps
        free = outlook.priced_loads[:, :, 0] * self._priced_spans
        # Rounded, so that few of these many bounds have to be sent to the solver again.
        widths = outlook.priced_loads[:, :1, 1:] - outlook.priced_loads[:, :1, :-1]
        program.upper[self._pieces[:, :, :-1]] = (
            (widths * period).round(1) * self._priced_spans[:, None] / period
        )
        free[:, steps:] -= unmetered * self.spans[steps:]
        program.bound[self._price_rows] = free
