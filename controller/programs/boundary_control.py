"""The paper's open-loop programs, in which every boundary flow is chosen: (25), (26) and (32)."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from controller.diagram import Array
from controller.errors import InputError
from controller.programs.chance import ChanceRows
from controller.programs.lax_hopf import LinkRows
from controller.programs.linear_program import LinearProgram, Term, increase
from controller.programs.solvers import Solution, Solver, make_solver
from controller.programs.uncertainty import UncertainCapacities, Uncertainty
from controller.road import Link, predecessors_of, segment_slices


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
        self._rows = rows = [
            LinkRows(self.program, link.diagram, link.segment_lengths, ends, step)
            for link, ends in zip(links, zip(self._in, self._out, strict=True), strict=True)
        ]
        self._q_in, self._q_out = np.stack([link.flows for link in rows], axis=1)
        self.chance_rows = ChanceRows(self.program, rows, segment_slices(links))
        self._sign = 1.0
        self._exits: list[int] = []
        self._solver: Solver | None = None
        self._flows_scaled = False

    def maximise_throughput(self, outflow_weight: float = 3.0) -> None:
        """(25), on the first link: h times the outflow, less its changes from step to step."""
        self._sign = -1.0
        self.program.cost[self._out[0, -1]] = -outflow_weight / self._step
        self._penalise(increase(self._q_out[0]), self._steps - 1, 1.0)

    def trade_off(self, weight: float) -> None:
        """(26), on the first link: λ times the outflow, against the largest gain in vehicles."""
        self.program.cost[self._out[0, -1]] = -weight / self._step
        gain = self.program.add_columns(1, cost=1 - weight, lower=-np.inf)
        self.program.add_rows(
            [(1 / self._step, self._in[0, 1:]), (-1 / self._step, self._out[0, 1:]), (-1.0, gain)]
        )

    def maximise_network_flow(self, ramp_links: Sequence[int], imbalance_weight: float = 0.2) -> None:
        """(32). An on-ramp joins at the start of each of `ramp_links`."""
        links = self._links
        # Weighting each step's flow by the steps that remain is summing the cumulative counts.
        self.program.cost[self._in] = self.program.cost[self._out] = -1 / self._step
        self._exits = [index for index, link in enumerate(links) if not link.successors]
        before = predecessors_of([link.successors for link in links])
        for index, feeders in enumerate(before):
            if feeders:
                self._join(index, feeders, index in ramp_links)
            elif index in ramp_links:
                raise InputError(f"Link '{links[index].name}' has an on-ramp but no link before it. Add one.")
        merging = {tuple(sorted(pair)) for feeders in before for pair in pairwise(feeders)}
        for first, second in sorted(merging):
            imbalance: list[Term] = [
                (links[second].lanes, self._q_out[first]),
                (-links[first].lanes, self._q_out[second]),
            ]
            self._penalise(imbalance, self._steps, imbalance_weight)

    def _join(self, index: int, feeders: Sequence[int], has_ramp: bool) -> None:
        """A link takes its feeders' shares. A ramp adds at least their flow per lane."""
        surplus: list[Term] = [(-1.0, self._q_in[index])]
        most = 0.0
        for feeder in feeders:
            link = self._links[feeder]
            share = link.shares[link.successors.index(index)] + has_ramp / link.lanes
            surplus.append((share, self._q_out[feeder]))
            most += share * link.diagram.capacity
        # The solver starts from flows at capacity, except where the junction is known to allow less.
        determined = None if has_ramp else self._q_in[index]
        if len(feeders) == len(link.successors) == 1 and most > self._links[index].diagram.capacity:
            determined = self._q_out[feeder]
        self.program.add_rows(surplus, "<=" if has_ramp else "==", determines=determined)

    def _penalise(self, terms: list[Term], count: int, weight: float) -> None:
        """Adds the absolute values of `count` sums of flows, in veh/s, to the cost."""
        above, below = self.program.add_columns((2, count), cost=weight / self._step)
        self.program.add_rows([*terms, (-1.0, above), (1.0, below)], "==")

    def solve(
        self,
        mean: Array,
        covariance: Array,
        uncertainty: Uncertainty,
        samples: ArrayLike | None = None,
        capacities: UncertainCapacities | None = None,
    ) -> BoundaryPlan:
        """`mean` and `covariance` run over all segments, link by link.

        For `sampled` and `joint`, `samples` [sample, segment] takes the place of seeded normal draws.
        Without `capacities`, each link's is its diagram's.
        """
        parts = segment_slices(self._links)
        if mean.shape != (parts[-1].stop,) or covariance.shape != mean.shape * 2:
            raise InputError(f"Give a mean and a covariance over all {parts[-1].stop} segments.")
        if self._flows_scaled:
            self.chance_rows.limit_flows([1.0] * len(parts))
        self._flows_scaled = capacities is not None
        for index in self._exits:
            # The road beyond an exit is taken to be as dense as the exit's last segment.
            self._rows[index].density_beyond = beyond = mean[parts[index]][-1]
            self.program.upper[self._q_out[index]] = self._step * self._links[index].diagram.receiving(beyond)
        solution, clipped = self.chance_rows.solve(
            self._solve, (mean, covariance), uncertainty, samples, capacities
        )
        values = np.full(len(self.program.cost), np.nan) if solution.values is None else solution.values
        return BoundaryPlan(
            solution.status,
            self._sign * solution.objective,
            values[self._q_in] / self._step,
            values[self._q_out] / self._step,
            clipped,
            self._started_solver().name,
        )

    def joint_feasibility(
        self, plan: BoundaryPlan, samples: ArrayLike, scales: ArrayLike | None = None
    ) -> float:
        """The share of densities [sample, segment] for which the plan meets all of (17)-(19) at once.

        `scales` [sample, link] gives each sample its capacities, as multiples of the diagrams'.
        """
        values = np.zeros(len(self.program.cost))
        for counts, flows, flow in (
            (self._in, self._q_in, plan.inflow),
            (self._out, self._q_out, plan.outflow),
        ):
            if plan.status != "optimal" or flow.shape != flows.shape:
                raise InputError("Give an optimal plan for the same links and steps.")
            values[counts[:, 1:]], values[flows] = self._step * flow.cumsum(axis=1), self._step * flow
        return self.chance_rows.feasibility(values, samples, scales)

    def close(self) -> None:
        """Gives back the solver's licence. A later solve takes it again."""
        if self._solver is not None:
            self._solver.close()

    def _started_solver(self) -> Solver:
        self._solver = self._solver or make_solver(self.program, self._solver_name)
        return self._solver

    def _solve(self) -> Solution:
        return self._started_solver().solve()
