"""How often each method's plan meets all its rows at once, on fresh draws."""

from dataclasses import replace
from pathlib import Path

from controller.programs.uncertainty import CHOICES, Uncertainty
from networks.problems.problem import load_problem
from rampmeter.open_loop.solving import SolvedProblem, build_control
from rampmeter.paper import CASES

EXAMPLES = Path(__file__).parents[1] / "examples" / "problems"
CONFIDENCE = 0.95
FRESH_DRAWS = 100_000


def report(path: Path) -> None:
    name, problem = path.stem, load_problem(path)
    control, moments = build_control(problem, "highs"), problem.densities()
    other = problem.model_copy(update={"method": "joint", "draws": FRESH_DRAWS})
    capacities = other.capacities(seed=1)
    fresh = other.density_samples(seed=1), capacities.samples if capacities else None
    methods = {method: Uncertainty(method, "both", CONFIDENCE) for method in CHOICES["method"]}
    # Rows that share a bound, and those of links with known densities, take no extra share of the risk.
    uncertain = [link for link in problem.all_links if link.covariance.any()]
    count = build_control(problem.model_copy(update=_unconnected(uncertain))).chance_rows.count
    count += 2 * sum(link.capacity_std > 0 for link in problem.all_links)
    methods["Bonferroni"] = replace(methods["sampled"], confidence=1 - (1 - CONFIDENCE) / count)
    for label, uncertainty in methods.items():
        doubts = problem.model_copy(update={"method": uncertainty.method}).capacities()
        plan = control.solve(*moments, uncertainty, capacities=doubts)
        vehicles = SolvedProblem(problem, control.program, plan, 0, 0).total_outflow
        print(
            f"{name:20}{label:12}{control.joint_feasibility(plan, *fresh):7.1%}{vehicles:9.1f} vehicles out"
        )


def _unconnected(links: list) -> dict:
    alone = [link.model_copy(update={"to": {}}) for link in links]
    return {"link": None, "links": alone, "on_ramps": [], "off_ramps": []}


if __name__ == "__main__":
    for example in (
        CASES / "i880_throughput.toml",
        EXAMPLES / "correlated_queue.toml",
        CASES / "ca92_101.toml",
        EXAMPLES / "uncertain_capacity.toml",
    ):
        report(example)
