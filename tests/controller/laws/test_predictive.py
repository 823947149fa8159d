"""The density laws on states whose right answer can be worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest

from controller.errors import InputError
from controller.laws.predictive import Nominal, NominalMargin, Robust, RobustPaper
from controller.programs import solvers
from controller.programs.capacities import Capacities
from controller.programs.metering_program import MeteringProgram
from controller.programs.shared_margin import SharedMargin
from controller.programs.uncertainty import Uncertainty
from networks.scenarios.loading import load_scenario
from networks.scenarios.road import make_road
from tests.controller.laws.states import steady, strained


@pytest.fixture
def road(small):
    return make_road(small)


def capacities(merge_veh_h, link_veh_h=4000):
    return Capacities(np.full(3, link_veh_h / 3600), np.full(3, np.inf), np.array([[merge_veh_h / 3600]]))


@pytest.mark.parametrize("solver", ["gurobi", "highs"])
def test_the_ramp_gets_what_the_freeway_leaves_and_the_freeway_is_not_held(road, solver):
    estimate, limits = steady(road, 3400, 600, queue=8)
    plan = MeteringProgram(road, 10, solver).solve(estimate, limits, capacities(4000), Uncertainty("mean"))
    np.testing.assert_allclose(3600 * plan.release[0, :6].reshape(2, 3).mean(axis=1), 600, atol=1)
    np.testing.assert_allclose(3600 * plan.outflow[0], 3400, atol=1)


def test_the_dense_tail_is_the_most_cautious(road):
    state = steady(road, 3300, 700, queue=15, std=0.002)
    robust, nominal, paper = (kind(road).rates(*state)[0] for kind in (Robust, Nominal, RobustPaper))
    assert robust < min(nominal, paper)


def test_the_sampling_methods_meter_too(road):
    state = steady(road, 3300, 700, queue=15, std=0.001)
    joint, sampled, gaussian, mean = (
        Robust(road, method=method).rates(*state)[0] for method in ("joint", "sampled", "gaussian", "mean")
    )
    assert joint < sampled < mean
    assert sampled == pytest.approx(gaussian, rel=0.03)


def test_light_traffic_rests_in_green(road):
    estimate, limits = steady(road, 1200, 300, queue=1)
    assert Robust(road).rates(estimate, limits) == pytest.approx(limits.highest)


def test_a_standing_queue_lowers_the_capacity(road):
    estimate, limits = steady(road, 3300, 600)
    controller = Nominal(road)
    controller.rates(strained(estimate, 3), limits)
    assert 3600 * controller.record["merge_capacity"] == pytest.approx([3600])


def test_a_ramp_vehicle_weighs_more_at_its_merge(road):
    estimate, limits = steady(road, 3400, 900, queue=3)
    plan = MeteringProgram(road, 10, "highs", 3).solve(
        estimate, limits, capacities(3700, 4400), Uncertainty("mean")
    )
    # 600 veh/h too many, and each vehicle held relieves the merge of three.
    assert 650 < 3600 * plan.rates[0] <= 700  # a little less, for those already under way
    assert plan.limit == ["merge"]


def test_a_fixed_margin_lowers_the_capacity_whatever_the_variance(road):
    def capacity(controller, std):
        controller.rates(*steady(road, 3300, 700, std=std))
        return controller.record["merge_capacity"][0]

    for std in (0, 0.01):
        assert capacity(NominalMargin(road, margin=0.1), std) == pytest.approx(
            0.9 * capacity(Nominal(road), 0)
        )


def test_strain_past_the_merge_cuts_the_rate_before_a_queue_stands(road):
    estimate, limits = steady(road, 3300, 700, queue=15)
    calm, dense = (Nominal(road).rates(strained(estimate, factor, -1), limits)[0] for factor in (1, 1.4))
    assert dense < calm - 200 / 3600


def test_a_merge_with_no_capacity_drop_is_left_alone_while_it_flows(road):
    estimate, limits = steady(road, 3500, 700, queue=3)
    ramp = replace(road.on_ramps[0], discharge_flow=road.on_ramps[0].breakdown_flow)
    with_drop, without = (
        Robust(one).rates(strained(estimate, 1.3), limits) for one in (road, replace(road, on_ramps=(ramp,)))
    )
    assert with_drop < limits.highest
    assert without == pytest.approx(limits.highest)


def test_high_occupancy_on_a_fast_road_is_no_strain(road):
    estimate, limits = steady(road, 3300, 700, queue=3)
    fast = replace(
        estimate, station_occupancy=2 * estimate.station_occupancy, station_speed=1.1 * estimate.station_speed
    )
    assert Robust(road).rates(fast, limits) == pytest.approx(limits.highest)


def test_a_green_meter_starts_only_for_a_real_cut_and_runs_while_a_queue_stands(road):
    controller = Nominal(road, capacity_share=1, least_cut_veh_h=200)
    states = [(3350, 3), (3750, 3), (3350, 15), (3000, 1)]
    rates = [controller.rates(*steady(road, entry, 700, queue))[0] for entry, queue in states]
    assert [rate < 0.5 for rate in rates] == [False, True, True, False]


def test_lost_loops_lower_the_robust_capacity_alone(road):
    estimate, limits = steady(road, 3300, 700)

    def capacity(kind, health):
        controller = kind(road)
        controller.rates(replace(estimate, station_health=health * estimate.station_health), limits)
        return controller.record["merge_capacity"][0]

    assert capacity(Robust, 0.5) < capacity(Robust, 1) < capacity(Nominal, 1) == capacity(Nominal, 0.5)


def test_the_record_says_whether_the_merge_kept_to_its_planned_capacity(road):
    controller, held = Robust(road), []
    for entry in [2000] * 4 + [4500] * 3:
        controller.rates(*steady(road, entry, 700))
        held.append(controller.record["bounds_held"][0])
    np.testing.assert_array_equal(held, [np.nan] * 3 + [1, 1, 0, 0])
    assert controller.record["planned_release"].shape == (1, 10)


def test_links_share_the_deviation_of_their_sum():
    road = make_road(load_scenario("i880"))
    independent = np.diag(1 / road.segment_lengths**2)
    shrunk = SharedMargin(road, 300).shrink(independent)
    shares = [0.88, 0.88, 1, 1]  # of the four links before the last merge
    parts = list(zip(shares, road.segments, strict=False))
    margins = [
        share * np.sqrt(road.segment_lengths[p] @ shrunk[p, p] @ road.segment_lengths[p])
        for share, p in parts
    ]
    assert sum(margins) == pytest.approx(np.sqrt(sum(share**2 * (p.stop - p.start) for share, p in parts)))


@pytest.mark.parametrize("kind", [Nominal, Robust, RobustPaper])
def test_an_estimate_past_the_jam_density_still_has_a_plan(road, kind):
    estimate, limits = steady(road, 3000, 700, std=0.002)
    for segment in range(len(estimate.density)):
        density, controller = estimate.density.copy(), kind(road)
        density[segment] = 1.3 * max(link.diagram.jam_density for link in road.links)
        controller.rates(replace(estimate, density=density), limits)
        assert controller.fallbacks == 0


def test_a_failed_solve_falls_back_to_demand_and_is_counted(road, monkeypatch):
    controller = Robust(road, solver="highs")
    monkeypatch.setattr(solvers.Highs, "solve", lambda self: solvers.Solution("failed"))
    assert 3600 * controller.rates(*steady(road, 3000, 700)) == pytest.approx([700])
    assert (controller.solves, controller.fallbacks) == (1, 1)


@pytest.mark.parametrize(("name", "entries"), [("i880", 5900), ("ca92_101", [2500, 5600])])
def test_both_solvers_give_the_same_rates_on_any_state(name, entries):
    road = make_road(load_scenario(name))
    gurobi, highs = Robust(road, solver="gurobi"), Robust(road, solver="highs")
    random = np.random.default_rng(1)
    for _ in range(40):
        estimate, limits = steady(road, entries, random.uniform(300, 1200), random.uniform(0, 80), std=0.005)
        estimate = replace(
            estimate, density=estimate.density * random.lognormal(0, 0.4, len(estimate.density))
        )
        np.testing.assert_allclose(gurobi.rates(estimate, limits), highs.rates(estimate, limits), atol=1e-5)
    assert gurobi.fallbacks == highs.fallbacks == 0


@pytest.mark.parametrize("method", ["gaussian", "sampled"])
def test_an_uncertain_density_alone_lowers_the_robust_rate(road, method):
    sure, unsure = (steady(road, 3300, 700, queue=15, std=std) for std in (0, 0.003))
    assert Robust(road, method=method).rates(*unsure) < Robust(road, method=method).rates(*sure) - 20 / 3600
    assert Nominal(road).rates(*unsure) == pytest.approx(Nominal(road).rates(*sure))


def test_the_links_before_a_merge_share_one_margin(road):
    """Two like links with independent errors deviate by √2 of one, so each allows for 1/√2 of its own."""
    before = replace(road.links[0], name="before", successors=(0,))
    station = replace(road.stations[0], name="before 1", link=3)
    longer = replace(road, links=(*road.links, before), stations=(*road.stations, station))

    def bounds(std):
        estimate, limits = steady(longer, 3300, 700)
        program = MeteringProgram(longer, 10, "highs")
        ample = Capacities(np.full(4, 2.0), np.full(4, np.inf), np.array([[2.0]]))
        uncertain = replace(estimate, covariance=np.diag([std, 0, 0, 0, std]) ** 2)
        program.solve(uncertain, limits, ample, Uncertainty("gaussian", "dense"))
        return program.program.bound

    extra = np.abs(bounds(0.003) - bounds(0)).max()
    assert extra == pytest.approx(1.96 * 0.003 * 600 / np.sqrt(2), rel=1e-3)


def test_a_plan_releases_what_is_due_though_the_merge_is_full(road):
    estimate, limits = steady(road, 3600, 600, queue=20)
    due = 900 / 3600 * road.period * np.arange(1.0, 41)[None]
    free, bound = (
        MeteringProgram(road, 10, "highs").solve(
            estimate, replace(limits, due=one), capacities(3900), Uncertainty("mean")
        )
        for one in (0 * due, due)
    )
    assert 3600 * free.rates < 400
    assert 3600 * bound.rates == pytest.approx([900])
    assert bound.limit == ["queue"]


def test_the_seed_decides_the_draws(road):
    state = steady(road, 3300, 700, queue=15, std=0.002)
    first, again, other = (Robust(road, method="sampled", seed=seed).rates(*state) for seed in (7, 7, 8))
    assert first == again != other


@pytest.mark.parametrize(
    "name", ["horizon_steps", "capacity_std", "strain_gain", "confidence", "draws", "seed", "solver"]
)
def test_each_group_checks_its_parameters_by_name(road, name):
    with pytest.raises(InputError, match=name):
        Robust(road, **{name: -1})


def test_a_controller_outlives_its_licence_and_says_so(road, licence, caplog):
    state = steady(road, 3300, 700, queue=15)
    controller, twin = Robust(road), Robust(road, solver="highs")
    for period, name in enumerate(["gurobi", "gurobi+highs", "gurobi+highs"]):
        licence.lost = period > 0
        assert controller.rates(*state) == pytest.approx(twin.rates(*state))
        assert controller.solver_name == name
    assert (controller.fallbacks, len(caplog.messages)) == (0, 1)


def test_a_closed_controller_holds_no_licence(road, licence):
    controller = Robust(road)
    assert licence.seats == 1
    controller.close()
    assert licence.seats == 0
