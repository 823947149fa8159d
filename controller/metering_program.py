"""The receding-horizon program: the links' Lax-Hopf rows, with demand, ramp queues and merge capacities."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from controller.chance import ChanceRows
from controller.diagram import Array, Diagram
from controller.interface import Estimate, RateLimits
from controller.lax_hopf import LinkRows
from controller.linear_program import LinearProgram, Term, count_at, increase
from controller.road import Road
from controller.solvers import make_solver
from controller.uncertainty import Uncertainty

# Costs of one vehicle for one step, against 1 for waiting at a meter. A freeway queue costs more because
# it brings on the capacity drop; with equal costs, a plan would hold the freeway back, which nothing can do.
FREEWAY_QUEUE_COST = 3.0
LONG_RAMP_QUEUE_COST = 0.6
BROKEN_LIMIT_COST = 20.0
IMBALANCE_COST = 1000.0
DISCOUNT = 0.97
TIE_BREAK = 0.02
# Capacity is a flow sustained for WINDOW_S. Within that time a road carries bursts of BURST times as much.
WINDOW_S = 90.0
BURST = 1.3


@dataclass(frozen=True)
class Plan:
    """Flows in veh/s, as [ramp or link, step]."""

    release: Array
    inflow: Array
    outflow: Array
    rates: Array
    """Each ramp's mean release over the first window."""
    holds_queue: NDArray[np.bool_]
    """For each ramp, whether vehicles are left waiting at the end of that window."""
    spare: Array
    """Each merge's unused capacity in its fullest window."""
    clipped: bool


class MeteringProgram:
    """Minimises delay. The matrix is built once; each period changes only bounds."""

    def __init__(self, road: Road, steps: int, solver: str) -> None:
        self._road, self._ends = road, np.arange(1, steps + 1)
        self.program = program = LinearProgram()
        self._in, self._out = (program.add_counts(len(road.links), steps) for _ in range(2))
        self._released = program.add_counts(len(road.on_ramps), steps)
        links = [
            LinkRows(
                program,
                _with_bursts(link.diagram),
                link.segment_lengths,
                (self._in[index], self._out[index]),
                road.period,
            )
            for index, link in enumerate(road.links)
        ]
        self._chance_rows = ChanceRows(program, links, road.segments)
        self._weights = DISCOUNT ** (self._ends - 1)
        self._merge_links = [ramp.link for ramp in road.on_ramps]
        self._window = window = int(np.clip(round(WINDOW_S / road.period), 1, steps))
        self._capacity_rows = program.add_rows([(1.0, self._in[:, window:]), (-1.0, self._in[:, :-window])])
        self._entering = dict(zip(road.entries, program.add_counts(len(road.entries), steps), strict=True))
        for counts in self._entering.values():
            program.add_rows(increase(counts, -1.0))
        self._add_ramps()
        self._add_junctions()
        self._price_freeway_queues()
        self.solver = make_solver(program, solver)

    def _add_ramps(self) -> None:
        program, released = self.program, self._released[:, 1:]
        # Ramps and links differ a little in cost, by irrational ratios, so that the optimum is unique.
        program.cost[released] = -np.outer(_distinct(len(released)), self._weights)
        program.add_rows(increase(self._released, -1.0))
        program.add_rows(
            increase(self._released), bound=self._road.period * self._road.ramp_values("max_rate")[:, None]
        )
        self._due_rows, self._long_queue_rows = (
            program.add_rows(
                [(-1.0, released), (-1.0, program.add_columns(released.shape, cost * self._weights))]
            )
            for cost in (BROKEN_LIMIT_COST, LONG_RAMP_QUEUE_COST)
        )

    def _add_junctions(self) -> None:
        """What enters a link is its share of what leaves those before it, and what its ramps let go."""
        road, program, self._junction_rows = self._road, self.program, {}
        for index, before in enumerate(road.predecessors):
            terms: list[Term] = [(1.0, self._in[index, 1:])]
            terms += [(-road.usual_splits[link, index], self._out[link, 1:]) for link in before]
            for released, ramp in zip(self._released, road.on_ramps, strict=True):
                if ramp.link == index:
                    terms += count_at(
                        released, np.maximum(self._ends - ramp.merge_time / road.period, 0), -1.0
                    )
            if not before:
                terms.append((-1.0, self._entering[index][1:]))
            # The bound holds vehicles already under way, which a jam may have no room for.
            terms += [(sign, program.add_columns(len(self._ends), IMBALANCE_COST)) for sign in (1.0, -1.0)]
            self._junction_rows[index] = program.add_rows(terms, "==")

    def _price_freeway_queues(self) -> None:
        """A link's queue is what would have left it at free speed, less what did."""
        road, cost = self._road, self.program.cost
        # Dearer upstream, so that a queue is planned at its bottleneck, where it really forms.
        prices = FREEWAY_QUEUE_COST * _distinct(len(road.links))[::-1]
        for index, link in enumerate(road.links):
            weights = prices[index] * self._weights
            cost[self._out[index, 1:]] -= weights
            lag = link.length / link.diagram.free_flow_speed / road.period
            for part, columns in count_at(self._in[index], np.maximum(self._ends - lag, 0)):
                np.add.at(cost, np.asarray(columns), weights * np.asarray(part))
            if index in road.entries:
                cost[self._entering[index][1:]] -= (1 + TIE_BREAK) * weights

    def solve(
        self, estimate: Estimate, limits: RateLimits, capacity: Array, uncertainty: Uncertainty
    ) -> Plan | None:
        """`capacity` is each merge's, in veh/s. Returns None if the solver finds no optimum."""
        road, period = self._road, self._road.period
        window, sustained = self._window, np.array([link.diagram.capacity for link in road.links])
        sustained[self._merge_links] = capacity
        self.program.bound[self._capacity_rows] = window * period * sustained[:, None]
        available = self._set_ramp_bounds(estimate, limits)
        self._set_junction_bounds(estimate)
        moments = estimate.density, estimate.covariance
        solution, clipped = self._chance_rows.solve(self.solver.solve, moments, uncertainty)
        counts = solution.values
        if counts is None:
            return None
        release, inflow, outflow = (
            np.diff(counts[columns]) / period for columns in (self._released, self._in, self._out)
        )
        released, merged = counts[self._released[:, window]], counts[self._in[self._merge_links]]
        fullest = (merged[:, window:] - merged[:, :-window]).max(axis=1) / (window * period)
        return Plan(
            release=release,
            inflow=inflow,
            outflow=outflow,
            rates=released / (window * period),
            holds_queue=released < available[:, window - 1] - 1e-3,
            spare=np.maximum(capacity - fullest, 0),
            clipped=clipped,
        )

    def _set_ramp_bounds(self, estimate: Estimate, limits: RateLimits) -> Array:
        road, program, times = self._road, self.program, self._road.period * self._ends
        # The queue counts vehicles still driving up the ramp, which cannot all leave at once.
        reaching = times - road.ramp_values("storage_time")[:, None]
        available = np.maximum(estimate.ramp_queue[:, None] + estimate.ramp_demand[:, None] * reaching, 0)
        due = np.maximum(limits.due[:, : len(times)], road.ramp_values("min_rate")[:, None] * times)
        due = np.minimum(due, available)
        program.upper[self._released[:, 1:]] = available
        program.bound[self._due_rows] = -due
        program.bound[self._long_queue_rows] = -(due + available) / 2
        return available

    def _set_junction_bounds(self, estimate: Estimate) -> None:
        road, bound, times = self._road, self.program.bound, self._road.period * self._ends
        # The matrix holds the usual splits, so today's difference from them enters as a known flow.
        last_stations = road.segment_stations[1, [part.stop - 1 for part in road.segments]]
        extra = estimate.station_flow[last_stations] @ (estimate.splits - road.usual_splits)
        for counts, demand in zip(self._entering.values(), estimate.entry_demand, strict=True):
            self.program.upper[counts[1:]] = demand * times
        for index, rows in self._junction_rows.items():
            bound[rows] = extra[index] * times
        for ramp, flow in zip(road.on_ramps, estimate.ramp_flow, strict=True):
            bound[self._junction_rows[ramp.link]] += flow * np.minimum(times, ramp.merge_time)


def _with_bursts(diagram: Diagram) -> Diagram:
    critical = min(BURST * diagram.critical_density, (diagram.critical_density + diagram.jam_density) / 2)
    return replace(diagram, critical_density=critical)


def _distinct(count: int) -> Array:
    return 1 + TIE_BREAK * np.sqrt(np.arange(count) + np.pi)
