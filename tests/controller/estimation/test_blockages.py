"""Vehicles that stand on a station's loops say little of how far their queue reaches."""

import numpy as np
import pytest

from controller.estimation.estimator import Estimator
from controller.estimation.scores import Z_95
from controller.interface import Readings
from controller.limits import BLOCKED_OCCUPANCY
from tests.controller.estimation.flowing import freeway, traffic
from tests.controller.laws.roads import STATIONS, corridor

SPEED, JAM = 25.0, 0.25


def blocked(road, station, flowing_periods, count):
    """An empty road; `count` vehicles a period as far as a station; then its loops covered for 20 minutes."""
    estimator, estimates = Estimator(road), []
    reached = [loop for one in road.stations[: station + 1] for loop in one.loops]
    for period in range(1 + flowing_periods + 40):
        counts = np.zeros(road.loop_count)
        if 0 < period <= flowing_periods:
            for one in road.stations[: station + 1]:
                counts[one.loops[-1]] = count
        speed = np.where(counts > 0, SPEED + 0.01 * period, np.nan)
        occupancy = np.nan_to_num(counts * road.vehicle_length / speed / road.period)
        if period > flowing_periods:
            occupancy[reached[-2:]] = 1
        estimates.append(
            estimator.update(Readings(30.0 * (period + 1), counts, occupancy, speed, np.zeros(2)))
        )
    density = np.array([one.density for one in estimates])
    return density, np.sqrt(estimates[-1].covariance.diagonal())


@pytest.mark.parametrize("station", range(1, len(STATIONS)))
def test_no_segment_holds_far_more_than_the_vehicles_counted_in(station):
    road = corridor()
    density, _ = blocked(road, station, flowing_periods=3, count=6)
    assert (density * road.segment_lengths).max() < 1.3 * 18


def test_a_queue_past_the_last_station_may_be_short_or_long():
    road = corridor()
    density, std = blocked(road, len(STATIONS) - 1, flowing_periods=30, count=10)
    assert 0.1 * JAM < density[-1, -1] < 0.8 * JAM
    assert (np.abs(density[-1, -1] - [0.1 * JAM, JAM]) < Z_95 * std[-1]).all()


def test_covered_loops_give_the_jam_density_and_allow_for_a_tighter_queue():
    road = corridor()
    covered = Readings(
        30, np.zeros(road.loop_count), np.ones(road.loop_count), np.full(road.loop_count, np.nan), np.zeros(2)
    )
    estimate = Estimator(road).update(covered)
    lanes = np.array([len(station.loops) for station in road.stations])[road.segment_stations].max(axis=0)
    for count in (2, 3):
        assert estimate.density[lanes == count].max() == pytest.approx(count * JAM / 2)
    bumper_to_bumper = 2 / road.vehicle_length
    assert (estimate.density + Z_95 * np.sqrt(estimate.covariance.diagonal()) >= bumper_to_bumper)[1:-1].all()


def test_a_lane_that_halts_first_in_a_queue_is_not_called_stuck_on():
    road = corridor()
    estimator, merge = Estimator(road), road.on_ramps[0].merge_station
    for count, occupancy in [
        ([4, 9, 13], [0.08, 0.23, 0.28]),
        ([10, 4, 0], [0.14, 0.65, 1]),
        ([2, 0, 0], [0.47, 1, 1]),
    ]:
        values = np.zeros((2, road.loop_count))
        values[:, list(road.stations[merge].loops)] = count, occupancy
        estimate = estimator.update(Readings(30, *values, np.where(values[0], 5.0, np.nan), np.zeros(2)))
    assert estimate.station_health[merge] == 1


def test_a_queue_that_forms_between_stations_is_counted():
    road = freeway(4)
    readings, density, _ = traffic(road, 26)
    # Eight vehicles a lane stay behind, and the traffic beyond lacks them as it passes each station.
    held, first, hidden = 8, 20, road.segments[3].start + 1
    for station in road.stations[-2:]:
        one, loops = readings[first], list(station.loops)
        kept = np.maximum(1 - held / one.count[loops].mean(), 0)
        one.count[loops] *= kept
        one.occupancy[loops] *= kept
    estimator = Estimator(road)
    estimate = [estimator.update(one) for one in readings][first + 1]
    metres = road.segment_lengths[hidden]
    found = (estimate.density[hidden] - density[first + 1, hidden]) * metres
    assert found == pytest.approx(3 * held, abs=Z_95 * estimate.density_std[hidden] * metres)
    assert found > 2 * held


@pytest.mark.parametrize(
    ("released", "filled", "blocked"), [(2, 0.85, True), (12, 0.55, True), (2, 0.5, False)]
)
def test_a_full_ramp_is_blocked_though_its_entry_loop_is_dead(released, filled, blocked):
    road = freeway(2)
    ramp, estimator = road.on_ramps[0], Estimator(road)
    for period, one in enumerate(traffic(road, 20)[0]):
        one.count[[*ramp.entry_loops, *ramp.passage_loops]] = 0, released
        one.occupancy[[*ramp.entry_loops, *ramp.passage_loops]] = 0, 0.1 + period / 1000
        one.queue[:] = filled * ramp.storage
        estimate = estimator.update(one)
    assert (estimate.ramp_entry_occupancy[0] > BLOCKED_OCCUPANCY) == blocked
    if blocked:
        assert estimate.ramp_arrivals[0] * road.period == pytest.approx(released, rel=0.1)
