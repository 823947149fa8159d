"""The fast plant, against traffic that can be worked out by hand."""

import subprocess

import numpy as np
import pytest

from controller.errors import InputError
from controller.traffic.cell_steps import CellTraffic
from controller.traffic.cells import Inputs
from networks.scenarios.loading import load_scenario
from networks.scenarios.macro_fit import MacroFit
from networks.scenarios.scenario import Scenario
from rampmeter.runs.macro.conditions import Conditions
from rampmeter.runs.macro.grid import Grid, Survey
from rampmeter.runs.macro.plant import OUTDATED, POOR_FIT, UNFITTED, MacroPlant
from rampmeter.runs.run import check_settings, run_scenario
from rampmeter.runs.settings import RunSettings
from tests.conftest import changed

# 25 m/s, and a merge that passes 4,000 veh/h until a jam takes a fifth of that.
PLAIN = {
    **{"free_speed_share": 1, "slowing": 0, "capacity_std": 0, "capacity_drop": 0, "exit_load": 1},
    **{"ramp_load": 1, "queued_ramp_load": 1, "queue_flow_drop": 0, "auxiliary_lane_share": 1},
    **{"jam_range_share": 0.01},
    "merges": {"merge": {"capacity_veh_h_lane": 2000, "capacity_drop": 0.2, "slowing": 0}},
}


def corridor(flows=(0, 0), exit_share=0.0, **fit):
    lengths = {"before": 3000, "merge": 1000}
    return Scenario(
        links=[
            {"name": name, "length_m": own, "lanes": 2, "speed_limit_km_h": 90}
            for name, own in lengths.items()
        ],
        on_ramps=[{"name": "ramp", "link": "merge"}],
        off_ramps=[{"name": "exit", "link": "before", "share": exit_share}] if exit_share else [],
        demand={
            "peak": {"minutes": [0, 20], "flow_veh_h": dict(zip(("before", "ramp"), flows, strict=True))}
        },
        macro=PLAIN | fit,
    )


class Steady:
    """A road fed with even flows in veh/h."""

    def __init__(self, scenario, weather=(1.0, 1.0), seed=1000):
        self.random = np.random.default_rng(seed)
        self.grid = grid = Grid(scenario, Survey.of(scenario), 1.0)
        self.traffic = CellTraffic(grid.network, grid.traits([scenario.macro], *weather))
        leaving = sum(ramp.share for ramp in scenario.off_ramps)
        self.shares = np.array(
            [1.0 if source else 1.0 - leaving if target == 1 else leaving for source, target in grid.turns]
        )

    def run(self, minutes, freeway, ramp, closed_at=None, rate=np.inf):
        """Returns the flow out of each stretch in the last period."""
        grid = self.grid
        arrivals = np.tile([freeway, ramp], (grid.steps, 1)) * grid.network.step / 3600
        closed = np.zeros(len(grid.lanes))
        if closed_at:
            closed[grid.cell_at(closed_at)] = 0.5
        for _ in range(round(2 * minutes)):
            luck = self.random.standard_normal((grid.steps, len(grid.bottlenecks), 1))
            moves = self.traffic.advance(Inputs(arrivals, self.shares, luck, closed), np.array([[rate]]))
        return 120 * moves.left[grid.network.last, 0]

    def density(self, position):
        cell = self.grid.cell_at(position)
        return self.traffic.vehicles[cell, 0] / self.grid.metres[cell]


def drive(scenario, rate=1.0, **settings):
    plant, periods = MacroPlant(scenario, RunSettings(plant="macro", **settings)), []
    while readings := plant.advance(np.full(len(plant.road.on_ramps), rate)):
        periods.append((readings, plant.snapshot()))
    return plant, periods, plant.finish()


def test_a_merge_holds_up_to_its_capacity_and_then_discharges_less():
    road = Steady(corridor())
    assert road.run(10, 3000, 950)[1] == pytest.approx(3950)
    assert road.density(2000) == pytest.approx(3000 / 3600 / 25)
    assert road.run(15, 3500, 950)[1] == pytest.approx(3200, rel=0.01)
    # A demand that it carried before now keeps it jammed.
    assert road.run(15, 3000, 950)[1] == pytest.approx(3200, rel=0.01)


def test_a_queue_has_the_density_of_its_flow_and_grows_at_the_shocks_speed():
    road, capacity = Steady(corridor(jam_age_s=5)), 4600 / 3600
    road.run(6, 4300, 0)
    wave = capacity / (0.25 - capacity / 25)
    queued = 0.25 - 3200 / 3600 / wave
    shock = (4300 - 3200) / 3600 / (queued - 4300 / 3600 / 25)

    def queue_length():
        return sum(10 * (road.density(place) > 0.08) for place in range(5, 3000, 10))

    before = queue_length()
    road.run(5, 4300, 0)
    assert road.density(2800) == pytest.approx(queued, rel=0.01)
    assert queue_length() - before == pytest.approx(300 * shock, abs=110)


@pytest.mark.parametrize(("surge_min", "clears"), [(0.5, True), (5, False)])
def test_a_young_jam_clears_where_an_old_one_stays(surge_min, clears):
    road = Steady(corridor(jam_age_s=200))
    road.run(5, 3000, 600)
    road.run(surge_min, 3000, 1800)
    assert road.run(20, 3000, 600)[1] == pytest.approx(3600 if clears else 3200, rel=0.01)


def test_a_ramps_vehicles_load_a_merge_more_than_the_freeways():
    heavy = corridor(ramp_load=2, queued_ramp_load=2)
    assert Steady(heavy).run(15, 3300, 300)[1] == pytest.approx(3600)
    flows = Steady(heavy).run(25, 2800, 800)
    assert flows[1] == pytest.approx(3200 - 800, rel=0.01)


def test_traffic_slows_at_a_merge_before_it_breaks_down():
    road = Steady(corridor(merges={"merge": {"capacity_veh_h_lane": 2000, "slowing": 0.3}}))
    for flow in (2000, 3600, 3990):
        assert road.run(10, flow, 0)[1] == pytest.approx(flow)
        share = (1 - (1 - 0.7**4) * (flow / 4000) ** 4) ** 0.25
        assert [flow / 3600 / road.density(place) for place in (2950, 3050)] == pytest.approx(
            [25, 25 * share]
        )


def test_a_mild_jam_costs_less_than_a_deep_one():
    road = Steady(corridor(jam_range_share=0.9))
    flow = road.run(25, 4300, 0)[1]
    speed = flow / 3600 / road.density(road.grid.edges[road.grid.network.bottlenecks[0]] + 1)
    assert flow == pytest.approx(4000 * (1 - 0.2 * (0.6 - speed / 25) / 0.9), rel=0.002)
    assert 3400 < flow < 3900


def test_a_jam_fades_at_its_own_pace():
    road = Steady(corridor(jam_age_s=10, jam_fade_s=300))
    road.run(4, 4300, 0)
    road.run(4, 0, 0)
    jam = road.traffic.state.jam[road.grid.network.bottlenecks[0]]
    before = jam.copy()
    road.run(5, 0, 0)
    assert before > 0.5 and jam / before == pytest.approx(np.exp(-1))


def test_an_old_queue_is_thinner_and_an_auxiliary_lane_holds_less_of_it():
    road, capacity = Steady(corridor(queue_flow_drop=0.2, auxiliary_lane_share=0.5)), 2300 / 3600
    flow = road.run(20, 4300, 0)[1] / 3600
    wave = 0.8 * capacity / (0.125 - capacity / 25)
    queued = [0.125 * lanes - flow / wave for lanes in (2, 2.5)]
    assert [road.density(2800), road.density(3050)] == pytest.approx(queued, rel=0.01)


@pytest.mark.parametrize("priority", [0.5, 1, 2])
def test_two_queues_share_a_merge_by_their_capacities_and_the_ramps_priority(priority):
    freeway, _, _, ramp, *_ = Steady(corridor(ramp_priority=priority)).run(20, 4000, 2000)
    assert ramp / freeway == pytest.approx(priority * 2300 / 4600, rel=0.01)
    assert ramp + freeway == pytest.approx(3200, rel=0.01)


def test_a_queue_past_an_exit_starves_it():
    road = Steady(corridor(exit_share=0.2))
    assert road.run(10, 3000, 0)[4] == pytest.approx(600)
    flows = road.run(20, 3000, 0, closed_at=3700)
    assert flows[1] == pytest.approx(1400, rel=0.01)
    assert flows[4] == pytest.approx(flows[1] / 4, rel=0.01)


def test_an_incident_passes_more_until_a_queue_forms_at_it():
    road = Steady(corridor(incident_capacity_drop=0.2))
    assert road.run(10, 1700, 0, closed_at=2000)[1] == pytest.approx(1700)
    assert road.run(20, 1900, 0, closed_at=2000)[1] == pytest.approx(1400, rel=0.01)


def test_weather_scales_speed_and_capacity():
    road = Steady(corridor(), weather=(0.8, 0.9))
    road.run(10, 2000, 0)
    assert road.density(2000) == pytest.approx(2000 / 3600 / 20)
    assert road.run(20, 4000, 0)[1] == pytest.approx(0.9 * 3200, rel=0.01)


def test_a_lane_drop_is_a_bottleneck_with_no_ramp():
    links = [link.model_dump(exclude_unset=True) for link in corridor().links]
    narrowing = changed(
        corridor(), links=[links[0] | {"lanes": 3}, links[1]], on_ramps=[{"name": "ramp", "link": "before"}]
    )
    assert Steady(narrowing).run(20, 4500, 0)[1] == pytest.approx(3200, rel=0.01)


def test_on_a_free_road_a_trip_takes_its_length_over_the_speed():
    _, periods, truth = drive(corridor((1500, 0), free_speed_share=0.8))
    speeds = np.array([snapshot.cell_speed for _, snapshot in periods])
    assert speeds[np.isfinite(speeds)] == pytest.approx(20, rel=0.02)
    assert truth.trips.distance == pytest.approx(4000)
    assert truth.trips.driving.mean() == pytest.approx(4000 / 20, rel=0.01)
    assert truth.trips.time_loss.mean() == pytest.approx(4000 / 20 - 4000 / 25, rel=0.05)


def test_waits_at_a_meter_are_those_of_a_queue_served_at_its_rate():
    _, _, truth = drive(corridor((0, 900)), rate=600 / 3600)
    released, waits = -np.inf, []
    for due in truth.trips.due:
        released = max(due, released + 6)
        waits.append(released - due)
    # The meter's saved credit lets each vehicle go up to two headways early.
    assert list(truth.ramp_waits[0].values()) == pytest.approx(waits, abs=15)
    assert max(waits) > 400


def test_a_ramps_queue_leaves_a_green_meter_below_capacity():
    road = Steady(corridor())
    assert road.run(10, 0, 2000)[2] == pytest.approx(2000)
    road.run(5, 0, 2000, rate=0.1)
    assert road.run(3, 0, 2000)[2] == pytest.approx(1850, rel=0.02)


def test_breakdown_is_random_near_capacity_and_likelier_with_more_traffic():
    def breakdowns(flow):
        roads = [Steady(corridor(capacity_std=0.08), seed=seed) for seed in range(1000, 1006)]
        return sum(road.run(20, flow, 0)[1] and road.density(2900) > 0.08 for road in roads)

    assert 0 == breakdowns(3100) < breakdowns(3550) < breakdowns(3950) == 6


@pytest.mark.parametrize("end", [None, 1200])
def test_an_interchange_conserves_vehicles_and_their_time(end):
    scenario = changed(load_scenario("ca92_101"), macro=None)
    plant, periods, truth = drive(scenario, 0.25, seed=1000, demand_scale=1.35, end_s=end)
    grid, trips = plant.grid, truth.trips
    entered, exited = (np.concatenate(own).sum(axis=0) for own in (plant._entered, plant._exited))
    on_road = entered.sum() - exited[: -len(grid.origins)].sum()
    gone = exited.sum() - entered.sum()
    assert plant._vehicles.min() > -1e-9
    assert on_road == pytest.approx(plant._vehicles[: -len(grid.origins)].sum(), abs=1e-6)
    assert gone + plant._vehicles.sum() == pytest.approx(len(trips.due))
    assert (trips.arrival >= 0).sum() == pytest.approx(gone, rel=0.005)
    assert np.sum(trips.time_loss + trips.waiting) == pytest.approx(plant._delay, rel=0.03)
    assert max(np.max(snapshot.density) for _, snapshot in periods) > 0.15


def test_no_draw_depends_on_the_meters():
    """The first station lies far before a ramp whose queue stays on the ramp."""
    scenario = corridor((2000, 600), capacity_std=0.05)
    (plant, free, _), (other, held, _) = (drive(scenario, rate, end_s=600) for rate in (1, 0.1))
    loops = list(plant.road.stations[0].loops)
    np.testing.assert_equal(
        *([(one.count[loops], one.speed[loops]) for one, _ in own] for own in (free, held))
    )
    np.testing.assert_equal(next(plant._inputs).luck, next(other._inputs).luck)
    assert held[-1][1].queue > 10 + free[-1][1].queue
    luck = (next(Conditions(plant.grid, RunSettings(seed=seed)).inputs()).luck for seed in (1, 2))
    assert not np.allclose(*luck)


def test_a_described_road_starts_no_program(small, monkeypatch):
    monkeypatch.delattr(subprocess, "Popen")
    assert run_scenario(small, RunSettings(plant="macro", controller="hero", days="mixed")).summary[
        "delay_veh_h"
    ]


def test_a_result_says_when_its_plant_is_unfitted_outdated_or_a_poor_fit(small):
    fit = MacroFit(runs=4, road_digest=Grid(small, Survey.of(small), 1).digest()).model_dump()
    incident = {"link": "upstream", "position_m": 333.3, "begin_min": 1, "duration_min": 4}
    for fields, notes in [
        ({}, (UNFITTED,)),
        ({"macro": fit}, ()),
        ({"macro": fit | {"delay_ratio": 0.6}}, (POOR_FIT.format(0.6),)),
        ({"macro": fit, "incidents": [incident]}, ()),
        ({"macro": fit, "drivers": {"car": {"tau": 2}}}, (OUTDATED,)),
        ({"macro": fit, "on_ramps": [{"name": "ramp", "link": "merge", "lanes": 2}]}, (OUTDATED,)),
    ]:
        assert drive(changed(small, **fields), end_s=30)[2].notes == notes


@pytest.mark.parametrize("option", [{"gui": True}, {"extras": "safety"}, {"backend": "traci"}])
def test_what_only_sumo_can_do_is_refused(small, option):
    with pytest.raises(InputError, match=f"--{next(iter(option))}.* needs SUMO"):
        check_settings(small, RunSettings(plant="macro", **option))


def test_a_bottleneck_that_the_road_lacks_is_refused():
    with pytest.raises(InputError, match=r"macro.merges: 'marge' .*merge"):
        drive(corridor(merges={"marge": {}}))


@pytest.mark.parametrize("name", ["i880", "ca92_101"])
def test_a_bundled_road_has_a_fit_of_its_present_self(name):
    assert drive(load_scenario(name), end_s=30)[2].notes == ()
