"""The estimator on recorded traffic, replayed with one fault at a time and with all at once."""

from dataclasses import dataclass, fields, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.errors import InputError
from controller.estimation.counting_points import CountingPoints
from controller.estimation.estimator import Estimator
from controller.estimation.scores import Z_95, naive_density, score_estimates
from controller.estimation.settings import DEFAULTS, TrafficSettings
from controller.interface import Readings
from controller.road import Road
from networks.building.site import build_site
from networks.scenarios.detector_faults import PRESETS, Faults, FaultyDetectors
from networks.scenarios.loading import load_scenario
from networks.scenarios.road import make_road
from rampmeter.runs.run import run_scenario
from rampmeter.runs.settings import RunSettings
from tests.controller.estimation.flowing import steady

SCENARIO = """
name = "corridor"
step_s = 1
links = [
    { name = "upstream", length_m = 1000, lanes = 3 },
    { name = "merge", length_m = 1500, lanes = 3 },
    { name = "downstream", length_m = 300, lanes = 3 },
]
on_ramps = [{ name = "ramp", link = "merge", storage_m = 300 }]
off_ramps = [{ name = "exit", link = "merge", share = 0.15 }]
incidents = [{ link = "merge", position_m = 1010, lane = 3, begin_min = 12, duration_min = 8 }]

[demand.peak]
minutes = [0, 25]
flow_veh_h = { upstream = 4000, ramp = 600 }
"""
# Periods in which the road is full and the lane is not yet blocked.
FLOWING = slice(10, 24)
MIDDLE = 3


@dataclass
class Recording:
    road: Road
    readings: list[Readings]
    density: np.ndarray

    def replay(self, readings=None, chosen=DEFAULTS):
        estimator = Estimator(self.road, chosen)
        estimates = [estimator.update(one) for one in readings or self.readings]
        return {
            field.name: np.array([getattr(estimate, field.name) for estimate in estimates])
            for field in fields(estimates[0])
        }

    def spoiled(self, faults, seed):
        detectors = FaultyDetectors(self.road, faults, seed)
        return [detectors.spoil(one) for one in self.readings]

    def failing(self, loops, reading, start=0, stop=None):
        """The readings, with these loops giving one count, occupancy and speed for some periods."""
        readings = list(self.readings)
        for period in range(len(readings))[start:stop]:
            one = readings[period]
            values = np.array([one.count, one.occupancy, one.speed])
            values[:, list(loops)] = np.array(reading)[:, None]
            readings[period] = Readings(one.time, *values, one.queue)
        return readings

    def total(self, field, loops):
        return np.array([getattr(one, field)[list(loops)].sum() for one in self.readings])


DEAD, STUCK, SILENT = (0, 0, np.nan), (4, 0.03, 21), (np.nan,) * 3
STUCK_ON = (0, 1, np.nan)


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recording")
    (folder / "corridor.toml").write_text(SCENARIO)
    scenario = load_scenario(folder / "corridor.toml")
    series = run_scenario(scenario, RunSettings(controller="alinea", end_s=1500), folder / "run").series
    columns = ("time", "loop_count", "loop_occupancy", "loop_speed", "queue_reading")
    readings = [Readings(*row) for row in zip(*(series[name] for name in columns), strict=True)]
    return Recording(build_site(scenario, folder).road, readings, series["density_true"])


@pytest.fixture(scope="module")
def clean(recording):
    return recording.replay()


def std(estimates):
    return np.sqrt(np.einsum("tii->ti", estimates["covariance"]))


def test_sound_loops_are_reported_as_they_read_even_in_an_empty_lane(recording, clean):
    road = recording.road
    past_blockage = road.stations[MIDDLE + 1].loops[2:]
    assert np.count_nonzero(recording.total("count", past_blockage)[24:40] == 0) >= 8
    assert (clean["station_health"] == 1).all()
    for number, station in enumerate(road.stations):
        assert clean["station_flow"][:, number] * 30 == pytest.approx(recording.total("count", station.loops))
        occupancy = recording.total("occupancy", station.loops) / 3
        assert clean["station_occupancy"][:, number] == pytest.approx(occupancy)
    ramp = road.on_ramps[0]
    assert clean["ramp_flow"][:, 0] * 30 == pytest.approx(recording.total("count", ramp.passage_loops))
    assert clean["ramp_arrivals"][:, 0] * 30 == pytest.approx(recording.total("count", ramp.entry_loops))


def test_intervals_hold_where_a_ramp_joins(recording, clean):
    joined = recording.road.segments[recording.road.on_ramps[0].link].start
    scores = ((clean["density"] - recording.density) / std(clean))[4:, joined]
    assert 0.7 < np.sqrt(np.mean(scores**2)) < 1


def test_steady_traffic_is_not_taken_for_stuck_loops(recording):
    steady = [replace(recording.readings[15], time=30.0 * period) for period in range(1, 12)]
    assert (recording.replay(steady)["station_health"] == 1).all()


def test_a_standing_queue_is_not_taken_for_failed_loops(recording):
    # Loops lie under a car, or in the gap between two.
    size = recording.road.loop_count
    covered = (np.arange(size) % 3 > 0).astype(float)
    halted = Readings(0, np.zeros(size), covered, np.full(size, np.nan), np.array([30.0]))
    estimates = recording.replay(recording.readings[:20] + [halted] * 30)
    assert (estimates["station_health"] == 1).all()
    assert not estimates["station_speed"][-1].any()
    assert not estimates["ramp_flow"][-1].any()


@pytest.mark.parametrize("start", [0, 6])
@pytest.mark.parametrize("reading", [DEAD, STUCK_ON, STUCK])
def test_a_failed_lane_is_found_and_filled_in(recording, clean, reading, start):
    loop = recording.road.stations[MIDDLE].loops[1]
    estimates = recording.replay(recording.failing([loop], reading, start))
    health = estimates["station_health"][FLOWING]
    assert health[:, MIDDLE] == pytest.approx(2 / 3)
    assert (np.delete(health, MIDDLE, axis=1) == 1).all()
    for name in ("station_flow", "station_occupancy", "station_speed"):
        assert estimates[name][FLOWING, MIDDLE].mean() == pytest.approx(
            clean[name][FLOWING, MIDDLE].mean(), rel=0.1
        )


@pytest.mark.parametrize("reading", [DEAD, STUCK_ON, STUCK, SILENT])
def test_a_loop_that_recovers_is_trusted_again(recording, reading):
    loop = recording.road.stations[MIDDLE].loops[1]
    health = recording.replay(recording.failing([loop], reading, 8, 16))["station_health"]
    assert health[15:17, MIDDLE] == pytest.approx([2 / 3, 1])


@pytest.mark.parametrize("reading", [DEAD, SILENT])
def test_a_lost_station_is_filled_in_and_widens_its_segments(recording, clean, reading):
    road = recording.road
    estimates = recording.replay(recording.failing(road.stations[MIDDLE].loops, reading, 5))
    assert not estimates["station_health"][FLOWING, MIDDLE].any()
    for name in ("station_flow", "station_occupancy", "station_speed"):
        assert estimates[name][FLOWING, MIDDLE].mean() == pytest.approx(
            clean[name][FLOWING, MIDDLE].mean(), rel=0.15
        )
    beside = road.segment_stations[0] == MIDDLE
    assert (std(estimates)[FLOWING, beside] > 1.5 * std(clean)[FLOWING, beside]).all()


def test_intervals_keep_widening_while_nothing_is_heard(recording):
    width = std(recording.replay(recording.failing(range(recording.road.loop_count), SILENT, 15)))
    assert (width[15] > width[14]).all()
    assert (width[35] > 2 * width[15]).all()


@pytest.mark.parametrize("reading", [DEAD, STUCK_ON, STUCK, SILENT])
@pytest.mark.parametrize("end", ["entry_loops", "passage_loops"])
def test_two_of_a_ramps_detectors_give_the_third(recording, clean, end, reading):
    estimates = recording.replay(recording.failing(getattr(recording.road.on_ramps[0], end), reading, 5))
    for name in ("ramp_arrivals", "ramp_flow"):
        assert np.abs(estimates[name] - clean[name])[10:].mean() * 30 < 1
    assert np.abs(estimates["ramp_queue"] - clean["ramp_queue"])[10:].mean() < 1


def test_counts_carry_the_queue_when_its_detector_is_silent(recording, clean):
    estimates = recording.replay([replace(one, queue=np.array([np.nan])) for one in recording.readings])
    assert np.abs(estimates["ramp_queue"] - clean["ramp_queue"]).max() < 3


def test_a_ramp_with_both_loops_dead_takes_its_flow_from_the_freeway(recording, clean):
    ramp = recording.road.on_ramps[0]
    estimates = recording.replay(recording.failing(ramp.entry_loops + ramp.passage_loops, DEAD))
    assert estimates["ramp_flow"][15:].mean() == pytest.approx(clean["ramp_flow"][15:].mean(), rel=0.4)


@pytest.mark.parametrize(("detectors", "seeds"), [("clean", 1), ("degraded", 8)])
def test_intervals_hold_the_truth_and_beat_flow_over_speed(recording, detectors, seeds):
    road, columns, sum_scores = recording.road, [], []
    for seed in range(1, seeds + 1):
        readings = recording.spoiled(PRESETS[detectors], seed)
        estimates = recording.replay(readings)
        naive = [naive_density(road, one) for one in readings]
        columns.append([estimates["density"], std(estimates), recording.density, naive])
        for part in road.segments[:2]:
            metres = road.segment_lengths[part]
            error = (estimates["density"] - recording.density)[:, part] @ metres
            sum_scores += list(error / np.sqrt(estimates["covariance"][:, part, part] @ metres @ metres))
    scores = score_estimates(road, *np.concatenate(columns, axis=1))
    # The band is wider than a study's: one run holds few queues, and this one's hides between stations.
    assert 0.92 <= scores["coverage"] <= 0.995
    assert scores["coverage_congested"] >= 0.84
    assert np.mean(np.abs(sum_scores) <= Z_95) >= 0.88
    # These loops share no error, but the intervals must allow for one, and it weighs most in a sum.
    assert np.sqrt(np.mean(np.square(sum_scores))) > 0.4
    assert scores["density_rmse_veh_km"] < 0.8 * scores["naive_rmse_veh_km"]


def test_noise_alone_widens_the_intervals(recording, clean):
    noisy = recording.replay(recording.spoiled(Faults(count_noise=0.2, speed_noise=0.2), 1))
    assert std(noisy)[FLOWING].mean() > 1.3 * std(clean)[FLOWING].mean()


def test_the_filter_takes_out_a_stations_bias(recording):
    readings, gain = recording.spoiled(Faults(count_noise=0.1), 1), np.ones(recording.road.loop_count)
    loops = recording.road.stations[MIDDLE].loops
    gain[list(loops)] = 1.2
    flow = recording.replay([replace(one, count=gain * one.count) for one in readings])["station_flow"]
    assert 30 * flow[FLOWING, MIDDLE].sum() == pytest.approx(
        recording.total("count", loops)[FLOWING].sum(), rel=0.08
    )


LEVELS = st.sampled_from([0, 0.1, 0.5, 1])


@pytest.mark.filterwarnings("error")
@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.builds(Faults, **dict.fromkeys(Faults.model_fields, LEVELS)), st.integers(0, 999))
def test_every_field_is_finite_whatever_fails(recording, faults, seed):
    readings = recording.spoiled(faults, seed)
    estimates = recording.replay(readings)
    for name, values in estimates.items():
        assert np.isfinite(values).all(), name
        assert name == "covariance" or (values >= 0).all(), name
    assert np.linalg.eigvalsh(estimates["covariance"]).min() > 0
    assert np.isfinite([naive_density(recording.road, one) for one in readings]).all()


@pytest.mark.parametrize("reading", [(-1, -1, -1), (np.inf, 0.1, 20), (5, 255, 20), (5, np.nan, 20)])
def test_impossible_readings_count_as_missing(recording, reading):
    loops = recording.road.stations[MIDDLE].loops
    impossible, missing = (
        recording.replay(recording.failing(loops, one, 8, 12)) for one in (reading, SILENT)
    )
    np.testing.assert_allclose(impossible["density"], missing["density"])


def test_flow_over_speed_borrows_a_silent_stations_density(recording):
    road = recording.road
    count, speed = np.full(road.loop_count, 12.0), np.full(road.loop_count, 20.0)
    count[list(road.stations[MIDDLE + 1].loops)] = np.nan
    naive = naive_density(road, Readings(30, count, count / 100, speed, np.zeros(1)))
    assert naive[road.segment_stations[0] == MIDDLE] == pytest.approx(3 * 12 / 30 / 20, rel=0.1)


def test_steady_flows_balance_every_zone_of_an_interchange(tmp_path):
    road = build_site(load_scenario("ca92_101"), tmp_path).road
    points = CountingPoints(road)
    sources = ~points.feeders.any(axis=1) * np.arange(1.0, len(points.feeders) + 1)
    flows = np.linalg.solve(np.eye(len(sources)) - points.feeders, sources)
    assert (flows > 0).all()
    assert points.balance @ flows == pytest.approx(0)
    assert points.balance.any(axis=0).all()


@pytest.mark.parametrize("reading", [DEAD, SILENT])
def test_a_lost_entry_is_given_what_its_merge_gains_and_not_all_that_passes_it(reading):
    road = make_road(load_scenario("i880"))
    recording = Recording(road, [steady(road, 8.0)] * 80, np.zeros(0))
    (side,) = (number for number, station in enumerate(road.stations) if len(station.loops) == 1)
    flow = recording.replay(recording.failing(road.stations[side].loops, reading))["station_flow"]
    assert flow[-20:, side].mean() * road.period == pytest.approx(8, rel=0.15)


def test_a_segment_before_the_first_station_is_less_certain(recording, clean):
    road = recording.road
    first = replace(road.stations[0], position=road.links[0].segment_lengths[0])
    moved = replace(road, stations=(first, *road.stations[1:]))
    unwatched = std(replace(recording, road=moved).replay())
    assert unwatched[FLOWING, 0].mean() > 2 * std(clean)[FLOWING, 0].mean()


@pytest.mark.parametrize(
    ("group", "change"),
    [
        ("health", {"repeated_veh": 1000}),
        ("health", {"first_odds": 0}),
        ("repair", {"lane_memory_s": 30}),
        ("ramps", {"first_count_noise": 0.3}),
        ("readings", {"count_variance": 1}),
        ("profile", {"unseen_queue": 1}),
        ("filter", {"partway": 0.5}),
        ("traffic", {"flowing_speed": 25}),
        ("audit", {"proof": 0.99}),
    ],
)
def test_each_group_of_settings_reaches_its_step(recording, group, change):
    readings = recording.spoiled(Faults(count_noise=0.1, dropped=0.2, dead=0.2, stuck=0.2), 1)[:20]
    chosen = replace(DEFAULTS, **{group: replace(getattr(DEFAULTS, group), **change)})
    usual, other = (recording.replay(readings, one)["density"] for one in (DEFAULTS, chosen))
    assert not np.allclose(usual, other)


@pytest.mark.parametrize("value", [0, np.nan, "long", (1, 2)])
def test_a_bad_setting_is_named(value):
    with pytest.raises(InputError, match="demand_memory_s"):
        TrafficSettings(demand_memory_s=value)
