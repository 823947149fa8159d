"""The robust law and its nominal forms, on states whose right answer can be reasoned out."""

from dataclasses import replace

import numpy as np
import pytest

from controller.errors import InputError
from controller.laws import predictive
from controller.laws.catalogue import controller_for, law_notes, make_controller
from controller.laws.robust import NominalMarginMetering, NominalMetering, RobustMetering
from controller.programs import solvers
from controller.road import Bottleneck
from networks.scenarios.loading import load_scenario
from networks.scenarios.road import make_road
from rampmeter import Study
from tests.controller.laws.states import steady, strained

GREEN = 1800


@pytest.fixture
def road(small):
    """Its merge is known to break down at 4,000 veh/h."""
    road = make_road(small)
    return replace(road, bottlenecks=(Bottleneck(road.on_ramps[0].merge_station, capacity=4000 / 3600),))


def rates(controller, estimate, limits, periods=8):
    """In veh/h, once the law's own smoothing has settled."""
    return [3600 * controller.rates(estimate, limits) for _ in range(periods)][-1]


def jammed(road, entry_veh_h, vehicles):
    """A queue of so many further vehicles stands before the merge, which discharges 3,600 veh/h."""
    estimate, limits = steady(road, entry_veh_h, 700, queue=3)
    density = estimate.density + np.eye(len(estimate.density))[0] * vehicles / 600
    flow = np.array([2900, 3600, *estimate.station_flow[2:] * 3600]) / 3600
    return replace(strained(estimate, 3, [0, 1]), density=density, station_flow=flow), limits


def test_light_traffic_rests_in_green(road):
    assert rates(RobustMetering(road), *steady(road, 1200, 300, queue=1)) == pytest.approx(GREEN)


def test_the_nominal_law_gives_the_ramp_what_the_freeway_leaves(road):
    controller = NominalMetering(road, capacity_share=1)
    rates(controller, *steady(road, 3400, 700, queue=8))
    capacity = 3600 * controller.record["pinch_capacity"][0]
    assert 3600 * controller.record["planned_release"][0, 3:5].mean() == pytest.approx(
        capacity - 3400, abs=80
    )


def test_a_ramp_is_held_harder_as_the_risk_rises_and_less_as_it_fills(road):
    by_flow = [rates(RobustMetering(road), *steady(road, entry, 700, 12))[0] for entry in (2400, 2900, 3200)]
    by_queue = [rates(RobustMetering(road), *steady(road, 3400, 700, queue))[0] for queue in (4, 14, 28)]
    assert by_flow == sorted(set(by_flow), reverse=True)
    assert by_queue == sorted(set(by_queue))
    assert by_queue[0] < 700


@pytest.mark.parametrize(
    ("doubt", "entry", "queue"), [("confidence", 3250, 8), ("density", 3250, 8), ("counts", 2900, 8)]
)
def test_each_doubt_makes_the_robust_law_more_cautious_and_not_the_nominal(road, doubt, entry, queue):
    def answer(kind, doubtful):
        estimate, limits = steady(road, entry, 700, queue, std=0.004 * (doubtful and doubt == "density"))
        estimate = replace(estimate, shared_error_std=0.1 * (doubtful and doubt == "counts"))
        confidence = 0.999 if doubtful and doubt == "confidence" else 0.8
        return rates(kind(road, confidence=confidence), estimate, limits, periods=3)[0]

    assert answer(RobustMetering, True) < answer(RobustMetering, False) - 15
    assert answer(NominalMetering, True) > answer(NominalMetering, False) - 0.1


def test_a_fixed_margin_is_a_lower_capacity(road):
    state = steady(road, 3100, 700, queue=8)
    margin, lower, plain = (
        rates(law, *state)
        for law in (
            NominalMarginMetering(road, margin=0.1),
            NominalMetering(road, capacity_share=0.9),
            NominalMarginMetering(road, margin=0),
        )
    )
    assert margin == pytest.approx(lower, abs=15)
    assert margin < plain - 100


def with_drop(road, drop):
    ramp = road.on_ramps[0]
    return replace(road, on_ramps=(replace(ramp, discharge_flow=(1 - drop) * ramp.breakdown_flow),))


@pytest.mark.parametrize("drop", [0, 0.03])
@pytest.mark.parametrize("kind", [RobustMetering, NominalMetering])
def test_a_merge_with_next_to_no_capacity_drop_is_left_alone(road, kind, drop):
    near_capacity, far_above_it = steady(road, 3500, 700, queue=3), steady(road, 4400, 1300, queue=12)
    assert rates(kind(road), *near_capacity) < 700
    for state in (near_capacity, far_above_it, jammed(road, 2700, 15)):
        assert rates(kind(with_drop(road, drop)), *state, periods=20) == pytest.approx(GREEN)


def test_a_young_queue_is_cleared_and_a_hopeless_one_is_not_fought(road):
    assert rates(RobustMetering(road), *jammed(road, 2700, 15), periods=20) < 500
    assert rates(RobustMetering(road), *jammed(road, 3500, 80), periods=20) == pytest.approx(GREEN)


def test_ramps_are_held_for_a_far_bottleneck_that_has_no_meter():
    road = make_road(load_scenario("i880"))
    calm, busy = (rates(RobustMetering(road), *steady(road, [5000, side], 900, 8)) for side in (100, 1800))
    assert (calm > 900).all()
    assert busy.sum() < 3 * 900 - 200


def test_a_ramp_is_not_held_for_a_road_that_its_vehicles_never_reach():
    road = make_road(load_scenario("ca92_101"))
    _, on2, on3, on4 = rates(RobustMetering(road), *steady(road, [1200, 7400], [300, 300, 1200, 1200], 6))
    assert on2 == pytest.approx(GREEN)
    assert min(on3, on4) < 1200


@pytest.mark.parametrize(("name", "entries"), [("i880", [5400, 1000]), ("ca92_101", [2500, 5600])])
def test_both_solvers_plan_alike_on_any_state(name, entries):
    road, random = make_road(load_scenario(name)), np.random.default_rng(1)
    gurobi, highs = RobustMetering(road, solver="gurobi"), RobustMetering(road, solver="highs")
    for _ in range(30):
        estimate, limits = steady(road, entries, random.uniform(300, 1200), random.uniform(0, 80), std=0.005)
        density = estimate.density * random.lognormal(0, 0.8, len(estimate.density))
        estimate = strained(replace(estimate, density=density), 5, random.random(len(road.stations)) < 0.2)
        np.testing.assert_allclose(gurobi.rates(estimate, limits), highs.rates(estimate, limits), atol=1e-4)
    assert gurobi.fallbacks == highs.fallbacks == 0


def test_the_record_says_whether_the_load_kept_to_its_bound(road):
    controller = RobustMetering(road)
    rates(controller, *steady(road, 2600, 500, queue=3), periods=12)
    assert controller.record["bounds_held"] == [1]
    rates(controller, *steady(road, 3900, 500, queue=3), periods=2)
    assert controller.record["bounds_held"] == [0]


def test_a_failed_solve_falls_back_to_demand_and_is_counted(road, monkeypatch):
    controller = RobustMetering(road, solver="highs")
    monkeypatch.setattr(solvers.Highs, "solve", lambda self: solvers.Solution("failed"))
    assert rates(controller, *steady(road, 3000, 700), periods=1) == pytest.approx([700])
    assert (controller.solves, controller.fallbacks) == (1, 1)


def test_it_outlives_its_licence_and_gives_it_back(road, licence):
    state, controller = steady(road, 3300, 700, queue=15), RobustMetering(road)
    controller.close()
    assert licence.seats == 0
    controller.rates(*state)
    licence.lost = True
    controller.rates(*state)
    assert (controller.solver_name, controller.fallbacks) == ("gurobi+highs", 0)


@pytest.mark.parametrize(
    "name", ["horizon_steps", "capacity_std", "peak_min", "confidence", "solver", "margin"]
)
def test_a_bad_parameter_is_named(road, name):
    with pytest.raises(InputError, match=name):
        NominalMarginMetering(road, **{name: -1})


def test_a_released_parameter_brings_the_released_law_with_a_note(road):
    today, released = (make_controller("robust", road, given) for given in ({}, {"strain_gain": 0.5}))
    assert (type(today), type(released), released.strain_gain) == (RobustMetering, predictive.Robust, 0.5)
    assert not law_notes("robust", today) + law_notes("robust-density", released)
    assert "release 0.1" in law_notes("robust", released)[0]
    with pytest.raises(InputError, match=r"strain_gain belongs .* no peak_min"):
        make_controller("robust", road, {"strain_gain": 0.5, "peak_min": 20})


def test_values_tuned_for_one_law_do_not_reach_the_other(road):
    def built(table):
        return controller_for("nominal", road, lambda *_: table, {"least_cut_veh_h": 0}, seed=1)

    assert built({"capacity_share": 0.9, "peak_min": 20}).capacity_share == 1.05
    assert built({"capacity_share": 0.9, "strain_gain": 1}).capacity_share == 0.9


def test_a_set_point_for_a_feedback_law_leaves_robust_as_it_is(small):
    def parameters(controllers, **fields):
        return [
            run.parameters
            for run in Study(scenario=small, controllers=controllers, seeds=1, **fields).plan()[0]
        ]

    given = {"set_point": 1.2}
    assert parameters("alinea,robust", parameters=given) == [given, {}]
    assert parameters("alinea,robust", sweep={"set_point": [1.2]}) == [given, {}]
    assert parameters("none,robust", parameters=given) == [{}, given]
