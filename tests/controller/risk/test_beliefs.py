"""What the robust law learns, against cases whose truth is known."""

import numpy as np
import pytest

from controller.risk.capacity_belief import EVEN_CHANCE_S, SHAPE, CapacityBelief, priced_loads
from controller.risk.load_errors import LoadErrors
from controller.risk.pinch_points import GUESSED_DOUBT, LISTED_DOUBT, PinchPoints
from controller.traffic.ways import Ways
from networks.scenarios.loading import load_scenario
from networks.scenarios.road import make_road


def points_of(name):
    road = make_road(load_scenario(name))
    return road, PinchPoints(road, Ways.of(road))


@pytest.fixture(scope="module")
def points():
    return points_of("i880")[1]


def watch(belief, points, minutes, share, queued=()):
    load = share * points.capacity
    for _ in range(2 * minutes):
        belief.update(load, load, np.isin(np.arange(len(load)), queued))
    capacity, doubt = belief.moments(np.zeros(len(load)))
    return capacity / points.capacity, doubt


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("i880", ["alvarado", "whipple", "industrial", "eldridge"]),
        ("ca92_101", ["L2", "L3", "L4", "L6", "L7", "L8", "lane_drop"]),
    ],
)
def test_unmetered_merges_and_lane_drops_are_pinch_points_too(name, expected):
    road, points = points_of(name)
    assert [road.links[link].name for link in points.links] == expected
    assert points.watched.sum(axis=0).max() == 1


def test_ways_follow_the_splits_and_free_speeds():
    road, _ = points_of("ca92_101")
    names, ways = [link.name for link in road.links], Ways.of(road)
    start, end = names.index("L6"), names.index("L8")
    assert ways.share[start, end] == pytest.approx(0.8 * 0.88)
    on_the_way = [road.links[names.index(name)] for name in ("L6", "through_101", "L7")]
    assert ways.time[start, end] == pytest.approx(
        sum(one.length / one.diagram.free_flow_speed for one in on_the_way)
    )
    assert ways.share[end, start] == 0


def test_light_traffic_teaches_nothing(points):
    factor, doubt = watch(CapacityBelief(points, 30), points, 30, 0.6)
    assert factor == pytest.approx(1, abs=1e-3)
    assert doubt == pytest.approx([GUESSED_DOUBT] * 3 + [LISTED_DOUBT], abs=1e-3)


def test_a_load_that_holds_raises_the_capacity_and_lowers_the_doubt(points):
    factor, doubt = watch(CapacityBelief(points, 30), points, 30, 1.05)
    assert (factor[:3] > 1.1).all()
    assert 1.04 < factor[3] < factor[0]
    assert (doubt < points.doubt).all()


def test_a_breakdown_lowers_its_own_capacity_and_not_those_that_its_queue_reaches(points):
    belief = CapacityBelief(points, 30)
    watch(belief, points, 5, 0.85)
    watch(belief, points, 2, 0.7, queued=[2])
    factor, _ = watch(belief, points, 10, 0.7, queued=[1, 2])
    # Between the scenario's value and the 0.7 / 0.9 that the discharge implies.
    assert 0.78 < factor[2] < 0.9
    assert factor[[0, 1, 3]] == pytest.approx(1, abs=0.02)


def test_a_brief_queue_is_no_breakdown(points):
    assert watch(CapacityBelief(points, 30), points, 2, 0.6, queued=[2])[0] == pytest.approx(1, abs=1e-3)


def test_a_loop_that_is_stuck_on_over_an_empty_road_is_no_breakdown(points):
    assert watch(CapacityBelief(points, 30), points, 4, 0.05, queued=[2])[0] == pytest.approx(1, abs=1e-3)


def test_an_incident_is_forgotten_as_its_queue_runs_off(points):
    belief = CapacityBelief(points, 30)
    during, _ = watch(belief, points, 15, 0.55, queued=[2])
    after, _ = watch(belief, points, 15, 0.9, queued=[2])
    assert during[2] < 0.75 < 0.92 < after[2]


def test_doubt_about_the_counts_is_doubt_about_the_capacity(points):
    _, doubt = CapacityBelief(points, 30).moments(np.full(4, 0.03))
    assert doubt[3] == pytest.approx(0.05, abs=1e-3)


def test_a_priced_load_is_where_a_further_vehicle_costs_that_much():
    capacity, spread, stake, prices = 2.0, np.pi / np.sqrt(6) / SHAPE, 2e5, np.array([100.0, 1000, 5000])
    loads = priced_loads(*np.array([[capacity], [spread], [stake]]), prices)[0]

    def cost_per_second(load):
        return stake * np.log(2) / EVEN_CHANCE_S * (load / capacity) ** SHAPE

    assert (cost_per_second(loads + 1e-6) - cost_per_second(loads)) / 1e-6 == pytest.approx(prices, rel=1e-3)


def test_more_doubt_starts_caution_earlier_and_none_starts_it_at_capacity():
    loads = priced_loads(np.full(3, 2.0), np.array([0, 0.05, 0.1]), np.full(3, 2e5), np.array([100.0]))[:, 0]
    assert loads[0] == pytest.approx(2, abs=1e-3)
    assert loads[2] < loads[1] < 1.9


@pytest.mark.parametrize(("score", "confidence"), [(0.8416, 0.8), (1.96, 0.975)])
@pytest.mark.parametrize(("bias", "std"), [(0, 0.03), (-0.15, 0.08), (0.1, 0.2)])
def test_bounds_come_to_hold_as_often_as_stated_whatever_the_errors(score, confidence, bias, std):
    errors, random, held = LoadErrors(10, 30, 0.67, 3, score), np.random.default_rng(0), []
    for _ in range(400):
        held.append(errors.check(2 + random.normal(bias, std, 10), np.ones(10, bool)))
        errors.promise(np.full(10, 2.0))
    assert np.isnan(held[:3]).all()
    assert np.mean(held[100:]) == pytest.approx(confidence, abs=0.025)


@pytest.mark.parametrize(("discharge", "at_merges", "elsewhere"), [(8000, 0, 0), (6400, 0.2, 0.15)])
def test_a_drop_that_is_not_stated_follows_those_that_are(discharge, at_merges, elsewhere):
    scenario = load_scenario("i880")
    first, *others = scenario.on_ramps
    stated = first.model_copy(update={"breakdown_flow_veh_h": 8000, "discharge_flow_veh_h": discharge})
    road = make_road(scenario.model_copy(update={"on_ramps": [stated, *others]}))
    assert PinchPoints(road, Ways.of(road)).drop == pytest.approx([at_merges] * 3 + [elsewhere])


def test_the_margin_holds_the_shared_error_at_its_own_quantile():
    errors, load = LoadErrors(1, 30, 0.8, 3, score=2), np.array([2.0])
    assert errors.margin(load, 0.05) ** 2 == pytest.approx(errors.margin(load) ** 2 + (2 * 0.05 * load) ** 2)
