"""Errors that last: one that all mainline loops share, and each loop's own."""

from dataclasses import replace

import numpy as np
import pytest

from controller.errors import InputError
from controller.estimation.estimator import Estimator
from controller.estimation.scores import Z_95
from networks.scenarios.detector_faults import Faults, FaultyDetectors
from networks.scenarios.loading import BUNDLED, load_scenario
from networks.scenarios.road import make_road
from tests.controller.estimation.flowing import ENTRY_VEH_S, freeway, steady, traffic

ROAD = freeway(6)
READINGS, DENSITY, FLOW = traffic(ROAD, 80)
MAINLINE = [loop for station in ROAD.stations for loop in station.loops]
LATE = slice(65, None)


def replay(readings, road=ROAD):
    estimator = Estimator(road)
    estimates = [estimator.update(one) for one in readings]
    return lambda name: np.array([getattr(one, name) for one in estimates])


def scaled(factor, loops=MAINLINE):
    gain = np.ones(ROAD.loop_count)
    gain[loops] = factor
    return [replace(one, count=gain * one.count, occupancy=gain * one.occupancy) for one in READINGS]


@pytest.fixture(scope="module")
def sound():
    return replay(READINGS)


def test_sound_loops_are_left_alone_and_doubt_of_them_fades(sound):
    assert sound("station_flow") == pytest.approx(FLOW)
    assert sound("shared_error_std")[0] == ROAD.shared_loop_error
    assert sound("shared_error_std")[-1] < 0.02
    assert sound("station_flow_std")[-1].max() < 0.005


@pytest.mark.parametrize("factor", [0.75, 0.88, 1.12])
def test_an_error_that_mainline_loops_share_is_taken_out(sound, factor):
    found = replay(scaled(factor))
    for name in (
        "station_flow",
        "station_occupancy",
        "station_speed",
        "density",
        "entry_demand",
        "ramp_flow",
    ):
        assert found(name)[LATE].mean() == pytest.approx(sound(name)[LATE].mean(), rel=0.04), name
    assert found("entry_demand")[LATE].mean() == pytest.approx(ENTRY_VEH_S, rel=0.06)
    assert found("shared_error_std")[-1] < 0.04


def test_a_user_may_rule_a_shared_error_out():
    found = replay(scaled(0.88), replace(ROAD, shared_loop_error=0))
    assert found("station_flow") == pytest.approx(0.88 * FLOW)
    assert not found("shared_error_std").any()


def test_with_no_traffic_on_ramps_the_prior_stays_and_widens_all_segments_together():
    road = freeway(2, shared_loop_error=0.1)
    busy = np.isin(range(road.loop_count), [loop for station in road.stations for loop in station.loops])
    one = replace(steady(road, 10.0), count=10.0 * busy, occupancy=busy / 15, queue=np.zeros(1))
    found, certain = (replay([one] * 40, given) for given in (road, replace(road, shared_loop_error=0)))
    assert found("shared_error_std")[-1] == pytest.approx(0.1, rel=0.02)
    density = found("density")[-1]
    added = found("covariance")[-1] - certain("covariance")[-1]
    assert added == pytest.approx(0.1**2 * np.outer(density, density), rel=0.05)


@pytest.mark.parametrize(
    "loops", [ROAD.stations[3].loops, ROAD.on_ramps[1].passage_loops], ids=["merge", "meter"]
)
def test_one_wrong_counter_is_not_taken_for_a_shared_error(loops):
    flow = replay(scaled(0.85, list(loops)))("station_flow")
    assert flow[LATE, -1].mean() == pytest.approx(FLOW[LATE, -1].mean(), rel=0.02)


def test_bias_without_noise_is_found_within_minutes():
    held, doubt = [], []
    for seed in range(6):
        detectors = FaultyDetectors(ROAD, Faults(bias=0.08), seed)
        found = replay([detectors.spoil(one) for one in READINGS[:20]], replace(ROAD, shared_loop_error=0))
        held.append(np.abs(found("density") - DENSITY[:20]) <= Z_95 * found("density_std"))
        doubt.append(found("station_flow_std")[-1].mean())
    clean = replay(READINGS[:20], replace(ROAD, shared_loop_error=0))
    assert (
        np.mean(held) > np.mean(np.abs(clean("density") - DENSITY[:20]) <= Z_95 * clean("density_std")) - 0.04
    )
    assert 0.012 < np.mean(doubt) < 0.05


@pytest.mark.filterwarnings("error")
def test_a_road_with_one_station_has_no_zone_to_learn_from():
    road = freeway(1)
    road = replace(road, stations=road.stations[:1], loop_count=3)
    found = replay([steady(road, 9.0)] * 5, road)
    assert (found("shared_error_std") == road.shared_loop_error).all()
    assert np.isfinite(found("covariance")).all()


def test_the_scenario_states_how_far_loops_may_be_off(tmp_path):
    def road_with(value):
        path = tmp_path / "scenario.toml"
        path.write_text(f"shared_loop_error = {value}\n{BUNDLED['i880'].read_text('utf-8')}", "utf-8")
        return make_road(load_scenario(path))

    assert road_with(0.03).shared_loop_error == 0.03
    for wrong in (-0.1, 7, "nan"):
        with pytest.raises(InputError, match="shared_loop_error"):
            road_with(wrong)
