"""The keys that let a scenario follow a measured day."""

import numpy as np
import pytest

from networks.building.layout import Layout
from networks.building.traffic import draw_vehicles
from networks.files.toml import validate
from networks.scenarios.demand import Demand
from rampmeter import InputError, RunSettings, Scenario, run_scenario
from tests.conftest import changed


def with_demand(scenario, **keys):
    flows = {"minutes": [0, 30, 60], "flow_veh_h": {"upstream": 2400, "ramp": 0}}
    return changed(scenario, demand={"peak": flows | keys})


def test_counted_flows_keep_their_totals_and_others_are_poisson():
    def totals(counted):
        demand = Demand(minutes=[0, 60], flow_veh_h={"a": 3600}, counted=counted)
        drawn = (demand.arrivals("a", 1, np.random.default_rng(seed)) for seed in range(1000, 1030))
        return [np.sum(times < 1790) for times in drawn]

    assert np.std(totals(True)) < 4 < 30 < np.std(totals(False))
    assert np.mean(totals(True)) == pytest.approx(1790, abs=2)


@pytest.mark.parametrize(("counted", "error"), [(False, 0.04), (True, 0.004)])
def test_an_exit_share_changes_when_vehicles_reach_the_exit(small, counted, error):
    scenario = with_demand(small, exit_share={"exit": [0, 0.4, 0.4]}, counted=counted)
    named = {
        key: [one.model_copy(update={"edges": [one.name]}) for one in getattr(scenario, key)]
        for key in ("links", "on_ramps", "off_ramps")
    }
    ways, due, route, _ = draw_vehicles(scenario.model_copy(update=named), scenario.demand["peak"], 1, 1000)
    leaves, change = np.array([way[-1] == "exit" for way in ways])[route], 1800 - 1200 / (105 / 3.6)
    assert change <= due[leaves].min() < 1800
    assert leaves[due > change].mean() == pytest.approx(0.4, abs=error)


@pytest.mark.parametrize("plant", ["sumo", "macro"])
def test_a_link_is_slowed_for_a_time(small, plant):
    scenario = with_demand(small, minutes=[0, 2, 4, 6], slowed_to_km_h={"downstream": [200, 30, 200, 200]})
    series = run_scenario(scenario, RunSettings(controller="none", plant=plant, seed=1000, end_s=360)).series
    before, during, after = 3.6 * series["station_speed"][[3, 7, 11], -1]
    assert 20 < during < 35
    assert 70 < min(before, after) <= max(before, after) < 115


def test_a_links_headway_sets_its_capacity_and_a_packed_entry_can_fill_it(small):
    def carried(headway, within=100):
        links = [
            link.model_dump(exclude_unset=True) | {"drivers": {"headway_s": headway}} for link in small.links
        ]
        links[0]["inserted_within_m"] = within
        scenario = with_demand(
            small, flow_veh_h={"upstream": 4800, "ramp": 0}, exit_share={"exit": 0}, truck_share=0
        )
        scenario = changed(scenario, links=links, drivers={"preset": "us-freeway", "car": {"accel": 2}})
        series = run_scenario(scenario, RunSettings(controller="none", seed=1000, end_s=240)).series
        return 1800 * series["station_flow"][4:, -1].mean()

    assert carried(1.2) == pytest.approx(3600 / (1.2 + 0.4), rel=0.06)
    assert carried(2.0) == pytest.approx(3600 / (2.0 + 0.45), rel=0.06)
    assert carried(1.2, within=0) < 1900


def test_an_exits_own_lanes_begin_where_they_are_asked_to(small):
    def auxiliary(**keys):
        ramps = [small.off_ramps[0].model_dump(exclude_unset=True) | keys]
        return 600 - Layout(changed(small, off_ramps=ramps)).pieces[1][-1].start

    assert (auxiliary(), auxiliary(deceleration_lane_m=240), auxiliary(deceleration_lane_m=900)) == (
        180,
        240,
        280,
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"exit_share": {"exit": [0.1, 0.2]}}, "exit_share.exit has 2 values"),
        ({"exit_share": {"exit": [0.1, 0.2, 2]}}, "less than or equal to 1"),
        ({"slowed_to_km_h": {"exit": 30}}, "slowed_to_km_h: 'exit' is unknown"),
        ({"start": "dawn"}, "dawn is no time of day"),
    ],
)
def test_bad_values_are_refused(small, keys, message):
    table = with_demand(small).model_dump(exclude_unset=True)
    table["demand"]["peak"] |= keys
    with pytest.raises(InputError, match=message):
        validate(Scenario, table, "file")
