"""The paper's open-loop programs, in which every boundary flow is chosen: (25), (26) and (32)."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from controller.chance import ChanceRows
from controller.diagram import Array
from controller.errors import InputError
from controller.lax_hopf import LinkRows
from controller.linear_program import Indices, LinearProgram, increase
from controller.road import Link, predecessors_of, segment_slices
from controller.solvers import Solution, Solver, make_solver
from controller.uncertainty import Uncertainty


@dataclass(frozen=True)
class BoundaryPlan:
    status: str
    objective: float
    """In the paper's sense: (25) is maximised, the others minimised."""
    inflow: Array
    """In veh/s, as [link, step], like `outflow`."""
    outflow: Array
    clipped: bool
    solver: str


class BoundaryControl:
    """Links and their compatibility rows. Add one objective, then solve for any initial densities."""

    def __init__(self, links: Sequence[Link], steps: int, step: float, solver: str = "auto") -> None:
        self._links, self._steps, self._step, self._solver_name = links, steps, step, solver
        self.program = LinearProgram()
        self._in, self._out = (self.program.add_counts(len(links), steps) for _ in range(2))
        rows = [
            LinkRows(self.program, link.diagram, link.segment_lengths, ends, step)
            for link, ends in zip(links, zip(self._in, self._out, strict=True), strict=True)
        ]
        self.chance_rows = ChanceRows(self.program, rows, segment_slices(links))
        self._sign = 1.0
        self._exit_rows: dict[int, Indices] = {}
        self._solver: Solver | None = None

    def maximise_throughput(self, outflow_weight: float = 3.0) -> None:
        """(25), on the first link: h times the outflow, less its changes from step to step."""
        outflow, self._sign = self._out[0], -1.0
        self.program.cost[outflow[-1]] = -outflow_weight / self._step
        change = self.program.add_columns(self._steps - 1, cost=1.0)
        for rate in (1 / self._step, -1 / self._step):
            self.program.add_rows(
                [*increase(outflow[1:], rate), *increase(outflow[:-1], -rate), (-1.0, change)]
            )

    def trade_off(self, weight: float) -> None:
        """(26), on the first link: λ times the outflow, against the largest gain in vehicles."""
        self.program.cost[self._out[0, -1]] = -weight / self._step
        gain = self.program.add_columns(1, cost=1 - weight, lower=-np.inf)
        self.program.add_rows(
            [(1 / self._step, self._in[0, 1:]), (-1 / self._step, self._out[0, 1:]), (-1.0, gain)]
        )

    def maximise_network_flow(self, ramp_links: Sequence[int], imbalance_weight: float = 0.2) -> None:
        """(32). An on-ramp joins at the start of each of `ramp_links`."""
        program, links, inflow, outflow = self.program, self._links, self._in, self._out
        # Weighting each step's flow by the steps that remain is summing the cumulative counts.
        program.cost[inflow] = program.cost[outflow] = -1 / self._step
        before = predecessors_of([link.successors for link in links])
        for index, feeders in enumerate(before):
            surplus = increase(inflow[index], -1.0)
            for feeder in feeders:
                share = links[feeder].shares[links[feeder].successors.index(index)]
                floor = 1 / links[feeder].lanes if index in ramp_links else 0.0
                surplus += increase(outflow[feeder], share + floor)
            if not links[index].successors:
                self._exit_rows[index] = program.add_rows(increase(outflow[index]))
            if index in ramp_links and not feeders:
                raise InputError(f"Link '{links[index].name}' has an on-ramp but no link before it. Add one.")
            if feeders:
                program.add_rows(surplus, "<=" if index in ramp_links else "==")
        for first, second in sorted(
            {tuple(sorted(pair)) for feeders in before for pair in pairwise(feeders)}
        ):
            imbalance = program.add_columns(self._steps, cost=imbalance_weight)
            for rate in (1 / self._step, -1 / self._step):
                terms = increase(outflow[first], rate * links[second].lanes) + increase(
                    outflow[second], -rate * links[first].lanes
                )
                program.add_rows([*terms, (-1.0, imbalance)])

    def solve(
        self, mean: Array, covariance: Array, uncertainty: Uncertainty, samples: ArrayLike | None = None
    ) -> BoundaryPlan:
        """`mean` and `covariance` run over all segments, link by link.

        For `sampled` and `joint`, `samples` [sample, segment] takes the place of seeded normal draws.
        """
        parts = segment_slices(self._links)
        if mean.shape != (parts[-1].stop,) or covariance.shape != mean.shape * 2:
            raise InputError(f"Give a mean and a covariance over all {parts[-1].stop} segments.")
        for index, exit_rows in self._exit_rows.items():
            # The road beyond an exit is taken to be as dense as the exit's last segment.
            supply = self._links[index].diagram.receiving(mean[parts[index]][-1])
            self.program.bound[exit_rows] = self._step * supply
        solution, clipped = self.chance_rows.solve(self._solve, (mean, covariance), uncertainty, samples)
        counts = np.full(len(self.program.cost), np.nan) if solution.values is None else solution.values
        inflow, outflow = (np.diff(counts[columns]) / self._step for columns in (self._in, self._out))
        return BoundaryPlan(
            solution.status,
            self._sign * solution.objective,
            inflow,
            outflow,
            clipped,
            self._started_solver().name,
        )

    def joint_feasibility(self, plan: BoundaryPlan, samples: ArrayLike) -> float:
        """The share of densities [sample, segment] for which the plan meets all of (17)-(19) at once."""
        values = np.zeros(len(self.program.cost))
        for columns, flow in ((self._in, plan.inflow), (self._out, plan.outflow)):
            if plan.status != "optimal" or flow.shape != columns[:, 1:].shape:
                raise InputError("Give an optimal plan for the same links and steps.")
            values[columns[:, 1:]] = self._step * flow.cumsum(axis=1)
        return self.chance_rows.feasibility(values, samples)

    def _started_solver(self) -> Solver:
        self._solver = self._solver or make_solver(self.program, self._solver_name)
        return self._solver

    def _solve(self) -> Solution:
        return self._started_solver().solve()
