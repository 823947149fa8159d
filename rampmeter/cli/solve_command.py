"""`rampmeter solve`."""

import json
import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from controller.errors import InputError, RunError
from rampmeter.cli import options

if TYPE_CHECKING:
    from rampmeter.open_loop.solving import SolvedProblem


def command(
    problem: Annotated[Path, Argument(metavar="PROBLEM.toml", help="A link or a network, and an objective.")],
    solver: options.Solver = "auto",
    as_json: Annotated[bool, Option("--json", help="Print the result and every flow as JSON.")] = False,
    write: Annotated[Path | None, Option(metavar="FILE", help="Save the model as .lp or .mps.")] = None,
) -> None:
    """Find the best boundary flows for uncertain initial densities and capacities."""
    from controller.programs.solvers import require_solver
    from networks.problems.problem import load_problem
    from rampmeter.open_loop.model_files import model_suffix, write_model
    from rampmeter.open_loop.solving import solve_dense_tail, solve_problem

    require_solver(solver)
    if write:
        model_suffix(write)
    loaded = load_problem(problem)
    try:
        solved = solve_problem(loaded, solver)
    except InputError as error:
        raise InputError(f"{problem}: {error}") from None
    if write:
        write_model(solved, write)
    dense = solve_dense_tail(solved.problem, solved.plan.solver)
    _warn(solved)
    if as_json:
        print(json.dumps({**solved.summary(), "dense": dense.summary() if dense else None}))
    else:
        print(_table([solved, dense] if dense else [solved]))
    if solved.plan.status != "optimal":
        raise RunError(
            f"{problem}: no plan was found ({solved.plan.status}). Try another solver or lower confidence."
        )


def _warn(solved: "SolvedProblem") -> None:
    log, problem = logging.getLogger(__name__), solved.problem
    if solved.plan.clipped:
        log.warning("A density quantile fell outside 0 to jam, and was clipped.")
    links = problem.all_links
    other_shapes = {
        "densities": problem.samples or any(link.density_distribution != "norm" for link in links),
        "capacities": any(link.capacity_distribution != "norm" for link in links),
    }
    if problem.method in ("relaxed", "gaussian"):
        for name in filter(other_shapes.get, other_shapes):
            log.warning(
                "Method '%s' takes the %s as normal; 'sampled' and 'joint' do not.", problem.method, name
            )


def _table(results: list["SolvedProblem"]) -> str:
    columns = [_column(result) for result in results]
    width = max(map(len, columns[0]))
    lines = [
        f"{label:{width}}" + "".join(f"{column[label]:>14}" for column in columns) for label in columns[0]
    ]
    first = results[0]
    size = f"{len(first.program.bound)} rows and {len(first.program.cost)} columns"
    return "\n".join(
        [*lines, f"{size}, built in {first.build_s:.3f} s; {first.plan.solver} took {first.solve_s:.3f} s."]
    )


def _column(result: "SolvedProblem") -> dict[str, str]:
    labels = {"q_in": "into", "q_out": "out of", "q_on": "on-ramp", "q_off": "off-ramp"}
    return {
        "method": result.problem.method,
        "tail": result.problem.tail,
        "status": result.plan.status,
        "objective": f"{result.plan.objective:.4f}",
        "vehicles out": f"{result.total_outflow:.3f}",
        **{
            f"mean veh/h, {labels[key]} {name}": f"{3600 * flow.mean():z.0f}"
            for key, flows in result.flows().items()
            for name, flow in flows.items()
        },
    }
