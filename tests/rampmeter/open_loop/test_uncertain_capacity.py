"""Uncertain capacity: by hand, and on days for which a program is built anew from that day's diagram."""

from contextlib import closing
from pathlib import Path
from statistics import NormalDist

import numpy as np
import pytest
from scipy import stats

from controller.diagram import Diagram
from controller.errors import InputError
from controller.programs.boundary_control import BoundaryControl
from controller.programs.lax_hopf import LinkRows
from controller.programs.linear_program import LinearProgram
from controller.programs.uncertainty import UncertainCapacities, Uncertainty
from networks.files.toml import validate
from networks.problems.problem import Problem, load_problem
from rampmeter.open_loop.solving import build_control, solve_problem

EXAMPLE = Path(__file__).parents[3] / "examples" / "problems" / "uncertain_capacity.toml"
Z = NormalDist().inv_cdf(0.9)
# Its capacity is 2 veh/s, and its backward wave runs at 5 m/s.
LINK = {
    "length_m": 200,
    "free_flow_speed": 20,
    "critical_density": 0.1,
    "jam_density": 0.5,
    "capacity_std": 0.2,
}
DAYS = 1500


def problem(link=None, **changes):
    table = {"objective": "throughput", "steps": 1, "step_s": 10, "confidence": 0.9, "draws": 100_000}
    return validate(
        Problem, table | {"link": LINK | {"density_mean": 0.2} | (link or {})} | changes, "p.toml"
    )


@pytest.mark.parametrize("method", ["mean", "relaxed", "gaussian", "sampled", "joint"])
def test_a_queue_leaves_at_the_capacitys_low_quantile(method):
    plan = solve_problem(problem(method=method), "highs").plan
    expected = 2 if method == "mean" else 2 - Z * 0.2
    assert plan.outflow[0, 0] == pytest.approx(expected, abs=5e-3 if method in ("sampled", "joint") else 1e-9)


def test_a_capacity_keeps_its_own_distribution():
    skewed = problem({"capacity_distribution": "Weibull_min", "capacity_shape": {"c": 15}}, method="sampled")
    weibull = stats.weibull_min(15)
    expected = 2 + 0.2 * (weibull.ppf(0.01) - weibull.mean()) / weibull.std()
    plan = solve_problem(skewed.model_copy(update={"confidence": 0.99}), "highs").plan
    assert plan.outflow[0, 0] == pytest.approx(expected, abs=0.01)
    assert expected < 2 - 0.2 * NormalDist().inv_cdf(0.99) - 0.1


@pytest.mark.parametrize(
    ("method", "margin"),
    [
        ("mean", 0),
        ("relaxed", Z * (2.5 + 1)),
        ("gaussian", Z * np.hypot(2.5, 1)),
        ("sampled", Z * np.hypot(2.5, 1)),
    ],
)
def test_the_room_in_a_queue_allows_for_both_doubts(method, margin):
    # In 10 s the wave frees 50 m, which hold 25 ± 2.5 vehicles when jammed, and have 15 ± 1 on them.
    queued = problem({"density_mean": 0.3, "density_std": 0.02}, objective="network", method=method)
    inflow = solve_problem(queued, "highs").plan.inflow[0, 0]
    assert 10 * inflow == pytest.approx(25 - 15 - margin, abs=0.04 if method == "sampled" else 1e-9)


def test_the_road_past_an_exit_shares_its_capacity():
    plan = solve_problem(problem(objective="network"), "highs").plan
    assert plan.outflow[0, 0] == pytest.approx(5 * (0.5 * (1 - Z * 0.1) - 0.2))


def link_rows(scale, lengths, steps, step, diagram):
    program = LinearProgram()
    scaled = Diagram(diagram.free_flow_speed, scale * diagram.critical_density, scale * diagram.jam_density)
    ends = program.add_counts(2, steps)
    return program, LinkRows(program, scaled, lengths, ends, step), ends


def on_the_day(scale, density, *shape):
    """The program of a road that is known to have this capacity and these densities."""
    program, rows, ends = link_rows(scale, *shape)
    known = np.clip(density, 0, rows.jam_density)
    rows.set_bounds(known, np.zeros((len(known),) * 2), Uncertainty("mean"))
    return program, rows, ends


@pytest.mark.parametrize("seed", range(10))
def test_a_samples_bounds_are_those_of_its_own_diagram(seed):
    random = np.random.default_rng(seed)
    shape = random.uniform(50, 300, 3), 8, 9, Diagram(25, 0.08, 0.45)
    scale, density = random.uniform(0.6, 1.4), random.uniform(-0.05, 0.5, 3)
    _, rows, _ = link_rows(1, *shape)
    program = on_the_day(scale, density, *shape)[0]
    for (group, _), bound in zip(
        rows.groups(), rows.sample_bounds(density[None], np.array([scale])), strict=True
    ):
        assert program.bound[group] == pytest.approx(np.full(len(group), bound[0]), abs=1e-6)


@pytest.mark.parametrize("method", ["relaxed", "gaussian"])
@pytest.mark.parametrize("tail", ["both", "dense"])
@pytest.mark.parametrize(
    ("mean", "std"), [(0.25, 0.02), (0.02, 0.03), (0.4, 0.04)], ids=["queue", "empty", "jam"]
)
def test_each_row_holds_as_often_as_stated(method, tail, mean, std):
    program, rows, _ = link_rows(1, [400], 10, 10, Diagram(20, 0.1, 0.5))
    rows.set_bounds(np.array([mean]), np.array([[std**2]]), Uncertainty(method, tail, 0.9), 0.1)
    random = np.random.default_rng(1)
    true = rows.sample_bounds(random.normal(mean, std, (50_000, 1)), random.normal(1, 0.1, 50_000))
    held = [
        np.mean((-1 if leaves and tail == "dense" else 1) * (bounds - program.bound[group[0]]) >= -1e-9)
        for (group, leaves), bounds in zip(rows.groups(), true, strict=True)
    ]
    assert min(held) > 0.894
    if (method, mean) == ("gaussian", 0.25):
        assert held == pytest.approx([0.9] * len(held), abs=0.006)


def test_a_joint_plan_fits_the_days_own_roads_as_often_as_stated():
    stated = load_problem(EXAMPLE)
    fresh = stated.model_copy(update={"draws": DAYS})
    densities, scales = fresh.density_samples(seed=1), fresh.capacities(seed=1).samples
    assert np.corrcoef(scales.T)[0, 1] == pytest.approx(0.5, abs=0.06)
    plan, fits = solve_problem(stated, "highs").plan, np.ones(DAYS, bool)
    for index, link in enumerate(stated.all_links):
        flows = stated.step_s * np.array([plan.inflow[index], plan.outflow[index]])
        shape = link.lengths, stated.steps, stated.step_s, link.diagram
        program, rows, ends = link_rows(1, *shape)
        values = np.zeros(len(program.cost))
        values[rows.flows], values[ends[:, 1:]] = flows, flows.cumsum(axis=1)
        needed = program.matrix() @ values - 1e-6
        for day in np.flatnonzero(fits):
            true = on_the_day(scales[day, index], densities[day, 2 * index : 2 * index + 2], *shape)[0]
            fits[day] = np.all(needed <= true.bound) and np.all(values - 1e-6 <= true.upper)
    assert fits.mean() == pytest.approx(0.9, abs=0.02)
    assert build_control(stated).joint_feasibility(plan, densities, scales) == fits.mean()


def test_capacities_that_move_together_cost_a_joint_plan_less():
    def inflow(correlation):
        links = [LINK | {"name": name, "lanes": 2, "density_mean": 0.05, "to": {}} for name in "ab"]
        table = problem().model_dump(exclude_unset=True, exclude={"link"})
        table |= {
            "objective": "network",
            "method": "joint",
            "links": links,
            "capacity_correlation": correlation,
        }
        return solve_problem(Problem.model_validate(table), "highs").plan.inflow[0, 0]

    assert inflow(1) == pytest.approx(2 - 0.2 * Z, abs=0.01)
    assert inflow(0) == pytest.approx(2 - 0.2 * NormalDist().inv_cdf(0.9**0.5), abs=0.01)


def test_a_later_solve_forgets_the_capacities():
    stated = problem()
    with closing(build_control(stated, "highs")) as control:
        doubts = (stated.capacities(), None)
        plans = [control.solve(*stated.densities(), stated.uncertainty, capacities=own) for own in doubts]
    assert [plan.outflow[0, 0] for plan in plans] == pytest.approx([2 - 0.2 * Z, 2])


def test_a_quantile_below_zero_closes_the_link():
    plan = solve_problem(problem({"capacity_std": 0.6}, confidence=0.9999), "highs").plan
    assert (plan.status, plan.clipped, plan.outflow[0, 0]) == ("optimal", True, 0)


@pytest.mark.parametrize(
    ("link", "changes", "message"),
    [
        ({"capacity_std": 400}, {}, "capacity_std is 400.*veh/s"),
        ({"capacity_distribution": "weibull"}, {}, "capacity_distribution: 'weibull'.*weibull_m"),
        ({"capacity_distribution": "weibull_min"}, {}, "Give capacity_shape the keys c"),
        ({}, {"capacity_correlation": -0.5}, "capacity_correlation"),
    ],
)
def test_a_wrong_key_is_named(link, changes, message):
    with pytest.raises(InputError, match=message):
        problem(link, **changes)


@pytest.mark.parametrize(
    ("method", "capacities", "message"),
    [
        ("relaxed", UncertainCapacities(np.zeros(2)), "each of the 1 links"),
        ("gaussian", UncertainCapacities(np.zeros(1), samples=np.ones((50, 1))), "takes no samples"),
        ("joint", UncertainCapacities(np.zeros(1), samples=np.full((50, 1), np.nan)), "finite multiples"),
    ],
)
def test_capacities_that_do_not_fit_are_refused(method, capacities, message):
    control = BoundaryControl(problem().road_links(), 1, 10)
    with pytest.raises(InputError, match=message):
        control.solve(*problem().densities(), Uncertainty(method), capacities=capacities)
