"""The density laws' program: the links' Lax-Hopf rows, with demand, ramp queues and merge capacities."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controller.diagram import Array
from controller.interface import Estimate, RateLimits
from controller.programs import network_rows
from controller.programs.capacities import Capacities
from controller.programs.chance import ChanceRows
from controller.programs.lax_hopf import LinkRows
from controller.programs.linear_program import Indices, LinearProgram, Term, increase
from controller.programs.network_rows import distinct, with_bursts
from controller.programs.shared_margin import SharedMargin
from controller.programs.solvers import make_solver
from controller.programs.uncertainty import Uncertainty
from controller.road import Road

# Costs of one vehicle for one step, against 1 for waiting at a meter. A freeway queue costs more because
# it brings on the capacity drop; with equal costs, a plan would hold the freeway back, which nothing can do.
FREEWAY_QUEUE_COST = 5.0
LONG_RAMP_QUEUE_COST = 2.5
BROKEN_LIMIT_COST = 100.0
IMBALANCE_COST = 1000.0
DISCOUNT = 0.97
TOLERANCE_VEH = 1e-3
# Capacity is a flow sustained for WINDOW_S.
WINDOW_S = 90.0


@dataclass(frozen=True)
class Plan:
    """Flows in veh/s, as [ramp or link, step]."""

    release: Array
    inflow: Array
    outflow: Array
    rates: Array
    """Each ramp's mean release over the first window."""
    held: Array
    """How far that falls short of releasing every vehicle that comes."""
    spare: Array
    """How much more each ramp could send before a capacity on its way is reached."""
    limit: NDArray[np.str_]
    """What decided each ramp's rate: demand, max_rate, min_rate, queue, merge or downstream."""
    clipped: bool


class MeteringProgram:
    """Minimises delay. The matrix is built once; each period changes only bounds."""

    def __init__(self, road: Road, steps: int, solver: str, ramp_weight: float = 1.0) -> None:
        """A vehicle from a ramp loads its merge as much as `ramp_weight` on the freeway."""
        self._road, self._ends = road, np.arange(1, steps + 1)
        self.program = program = LinearProgram()
        self._in, self._out = (program.add_counts(len(road.links), steps) for _ in range(2))
        self._released = program.add_counts(len(road.on_ramps), steps)
        links = [
            LinkRows(
                program,
                with_bursts(link.diagram),
                link.segment_lengths,
                (self._in[index], self._out[index]),
                road.period,
            )
            for index, link in enumerate(road.links)
        ]
        self._chance_rows = ChanceRows(program, links, road.segments)
        self._weights = DISCOUNT ** (self._ends - 1)
        self._merge_links = [ramp.link for ramp in road.on_ramps]
        self.window = window = int(np.clip(round(WINDOW_S / road.period), 1, steps))
        self.window_starts = road.period * np.arange(steps + 1.0 - window)
        self._ramp_weight, self._margin = ramp_weight, SharedMargin(road, steps * road.period)
        self._reach = _reach(road, steps * road.period)
        self._add_capacities()
        self._entering = program.add_counts(len(road.entries), steps)
        program.add_rows(increase(self._entering, -1.0))
        self._add_ramps()
        self._counts = self._in, self._out, self._entering, self._released
        self._junction_rows = np.array([self._add_junction(link) for link in range(len(road.links))])
        self._price_freeway_queues()
        self._matrix = program.matrix()
        self.solver = make_solver(program, solver)

    def _add_capacities(self) -> None:
        program, window = self.program, self.window

        def in_windows(counts: Indices, weight: float) -> list[Term]:
            return [(weight, counts[:, window:]), (-weight, counts[:, :-window])]

        self._sustained_rows = program.add_rows(in_windows(self._in, 1.0))
        self._merge_rows = program.add_rows(
            in_windows(self._in[self._merge_links], 1.0) + in_windows(self._released, self._ramp_weight - 1)
        )

    def _add_ramps(self) -> None:
        program, released = self.program, self._released[:, 1:]
        # Ramps and links differ a little in cost, by irrational ratios, so that the optimum is unique.
        program.cost[released] = -np.outer(distinct(len(released)), self._weights)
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

    def _add_junction(self, link: int) -> Indices:
        terms = network_rows.junction(self._road, link, self._counts)
        # The bound holds vehicles already under way, which a jam may have no room for.
        terms += [(sign, self.program.add_columns(len(self._ends), IMBALANCE_COST)) for sign in (1.0, -1.0)]
        return self.program.add_rows(terms, "==")

    def _price_freeway_queues(self) -> None:
        # Dearer upstream, so that a queue is planned at its bottleneck, where it really forms.
        for link, price in enumerate(FREEWAY_QUEUE_COST * distinct(len(self._road.links))[::-1]):
            for part, columns in network_rows.queue(self._road, link, self._counts):
                np.add.at(self.program.cost, np.asarray(columns), price * self._weights * np.asarray(part))

    def solve(
        self, estimate: Estimate, limits: RateLimits, capacities: Capacities, uncertainty: Uncertainty
    ) -> Plan | None:
        """Returns None if there is no optimum."""
        period, window = self._road.period, self.window
        span = window * period
        # A merge's capacity is stated for a ramp that sends its demand.
        allowed = span * (capacities.merge + (self._ramp_weight - 1) * estimate.ramp_demand[:, None])
        self.program.bound[self._merge_rows] = allowed
        self.program.bound[self._sustained_rows] = span * capacities.inflow[:, None]
        self.program.upper[self._out[:, 1:]] = np.outer(capacities.outflow, period * self._ends)
        due, available = self._set_ramp_bounds(estimate, limits)
        self._set_junction_bounds(estimate)
        shared = uncertainty.method == "gaussian" and uncertainty.tail == "dense"
        moments = (
            estimate.density,
            self._margin.shrink(estimate.covariance) if shared else estimate.covariance,
        )
        solution, clipped = self._chance_rows.solve(self.solver.solve, moments, uncertainty)
        counts = solution.values
        if counts is None:
            return None
        release, inflow, outflow = (
            np.diff(counts[columns]) / period for columns in (self._released, self._in, self._out)
        )
        own_spare, spare = self._spare(counts, capacities)
        waiting, most = available[:, window - 1], span * limits.highest
        # Steps blur the counts, so a plan may keep a few vehicles back where no capacity calls for it.
        released = np.where(
            spare > TOLERANCE_VEH, np.minimum(waiting, most), counts[self._released[:, window]]
        )
        reasons = {
            "demand": released > waiting - TOLERANCE_VEH,
            "max_rate": released > most - TOLERANCE_VEH,
            "min_rate": released < span * self._road.ramp_values("min_rate") + TOLERANCE_VEH,
            "queue": released < due[:, window - 1] + TOLERANCE_VEH,
            "merge": own_spare < TOLERANCE_VEH,
        }
        return Plan(
            release=release,
            inflow=inflow,
            outflow=outflow,
            rates=released / span,
            held=(waiting - released) / span,
            spare=spare / span,
            limit=np.select(list(reasons.values()), list(reasons), "downstream"),
            clipped=clipped,
        )

    def _spare(self, counts: Array, capacities: Capacities) -> tuple[Array, Array]:
        """The further vehicles that each ramp could send in a window: at its merge, and all the way on."""
        slack = np.maximum(self.program.bound - self._matrix @ counts, 0)
        links, merges = (slack[rows].min(axis=1) for rows in (self._sustained_rows, self._merge_rows))
        own = np.minimum(merges / self._ramp_weight, links[self._merge_links])
        np.minimum.at(links, self._merge_links, merges)
        links[np.isfinite(capacities.outflow)] = 0
        onward = np.divide(
            links, self._reach, out=np.full_like(self._reach, np.inf), where=self._reach > 1e-6
        )
        return own, np.minimum(own, onward.min(axis=1))

    def _set_ramp_bounds(self, estimate: Estimate, limits: RateLimits) -> tuple[Array, Array]:
        road, program, times = self._road, self.program, self._road.period * self._ends
        # The queue counts vehicles still driving up the ramp, which cannot all leave at once.
        reaching = times - road.ramp_values("storage_time")[:, None]
        available = np.maximum(estimate.ramp_queue[:, None] + estimate.ramp_demand[:, None] * reaching, 0)
        due = np.maximum(limits.due[:, : len(times)], road.ramp_values("min_rate")[:, None] * times)
        due = np.minimum(due, available)
        program.upper[self._released[:, 1:]] = available
        program.bound[self._due_rows] = -due
        program.bound[self._long_queue_rows] = -(due + available) / 2
        return due, available

    def _set_junction_bounds(self, estimate: Estimate) -> None:
        road, times = self._road, self._road.period * self._ends.astype(float)
        self.program.upper[self._entering[:, 1:]] = np.outer(estimate.entry_demand, times)
        turning = np.outer(network_rows.unusual_turns(road, estimate), times)
        self.program.bound[self._junction_rows] = turning + network_rows.under_way(road, estimate, times)


def _reach(road: Road, horizon: float) -> Array:
    """Entry [r, i] is the share of ramp r's vehicles that enter link i within the horizon."""
    shares = np.zeros((len(road.on_ramps), len(road.links)))
    waiting = [(number, ramp.link, horizon, 1.0) for number, ramp in enumerate(road.on_ramps)]
    while waiting:
        ramp, index, time, share = waiting.pop()
        link = road.links[index]
        shares[ramp, index] += share
        if (left := time - link.length / link.diagram.free_flow_speed) > 0:
            onward = zip(link.successors, link.shares, strict=True)
            waiting += [(ramp, after, left, share * split) for after, split in onward]
    return shares
