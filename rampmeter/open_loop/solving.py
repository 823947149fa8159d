"""Builds and solves a problem file's program."""

from contextlib import closing
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np

from controller.diagram import Array
from controller.programs.boundary_control import BoundaryControl, BoundaryPlan
from controller.programs.linear_program import LinearProgram
from networks.problems.problem import Problem


@dataclass(frozen=True)
class SolvedProblem:
    problem: Problem
    program: LinearProgram
    plan: BoundaryPlan
    build_s: float
    solve_s: float

    @property
    def total_outflow(self) -> float:
        """The vehicles that leave the road, by its ends and its off-ramps."""
        leaving = np.array([1 - sum(link.shares) for link in self.problem.road_links()])
        return float(self.problem.step_s * leaving @ self.plan.outflow.sum(axis=1))

    def flows(self) -> dict[str, dict[str, Array]]:
        """q_in, q_out, q_on and q_off in veh/s, each by the name of its link or ramp."""
        problem = self.problem
        inflow = dict(zip(problem.link_names, self.plan.inflow, strict=True))
        outflow = dict(zip(problem.link_names, self.plan.outflow, strict=True))
        joining = self.plan.inflow.copy()
        for link in problem.road_links():
            joining[list(link.successors)] -= np.outer(link.shares, outflow[link.name])
        return {
            "q_in": inflow,
            "q_out": outflow,
            "q_on": {ramp.name: joining[problem.link_names.index(ramp.link)] for ramp in problem.on_ramps},
            "q_off": {ramp.name: ramp.share * outflow[ramp.link] for ramp in problem.off_ramps},
        }

    def summary(self) -> dict[str, Any]:
        """Plain values for JSON. Without an optimum, those of the plan are None."""
        plan: dict[str, Any] = {"objective": self.plan.objective, "total_outflow_veh": self.total_outflow}
        for key, flows in self.flows().items():
            # Rounding in the solver can leave a flow just below zero.
            by_name = {name: np.maximum(flow, 0).tolist() for name, flow in flows.items()}
            if self.problem.objective == "network":
                plan[key] = by_name
            elif by_name:
                (plan[key],) = by_name.values()
        return {
            "format_version": 1,
            "status": self.plan.status,
            **(plan if self.plan.status == "optimal" else dict.fromkeys(plan)),
            "method": self.problem.method,
            "tail": self.problem.tail,
            "clipped": self.plan.clipped,
            "rows": len(self.program.bound),
            "columns": len(self.program.cost),
            "solver": self.plan.solver,
            "build_s": self.build_s,
            "solve_s": self.solve_s,
        }


def build_control(problem: Problem, solver: str = "auto") -> BoundaryControl:
    control = BoundaryControl(problem.road_links(), problem.steps, problem.step_s, solver)
    if problem.objective == "throughput":
        control.maximise_throughput(problem.h)
    elif problem.objective == "tradeoff":
        control.trade_off(problem.weight)
    else:
        ramp_links = [problem.link_names.index(ramp.link) for ramp in problem.on_ramps]
        control.maximise_network_flow(ramp_links, problem.imbalance_weight)
    return control


def solve_problem(problem: Problem, solver: str = "auto") -> SolvedProblem:
    """Finds the best boundary flows. The result has the `plan`, its `flows()` and a `summary()`.

    Args:
        problem: What `load_problem` returned.
        solver: `auto`, `gurobi` or `highs`.
    """
    started = perf_counter()
    control = build_control(problem, solver)
    built = perf_counter()
    samples = None
    if problem.uncertainty.uses_samples:
        control.chance_rows.require_size(problem.sample_count)
        samples = problem.density_samples()
    with closing(control):
        plan = control.solve(*problem.densities(), problem.uncertainty, samples, problem.capacities())
    return SolvedProblem(problem, control.program, plan, built - started, perf_counter() - built)


def solve_dense_tail(problem: Problem, solver: str = "auto") -> SolvedProblem | None:
    """The same problem with the dense tail, where that could differ."""
    if problem.tail == "dense" or problem.method == "mean" or not problem.densities()[1].any():
        return None
    return solve_problem(problem.model_copy(update={"tail": "dense"}), solver)
