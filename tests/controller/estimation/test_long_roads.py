"""On a long road the filter works in windows, and its matrices are sparse."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from controller.estimation import counting_points, filter_windows
from controller.estimation.boundaries import Boundaries
from controller.estimation.estimator import Estimator
from networks.scenarios.detector_faults import PRESETS, FaultyDetectors
from networks.scenarios.loading import load_scenario
from networks.scenarios.road import make_road
from tests.controller.estimation.flowing import freeway, steady, traffic

ROAD = freeway(18)
READINGS = traffic(ROAD, 30)[0]


def replay(detectors, road=ROAD, readings=READINGS):
    faults, estimator = FaultyDetectors(road, PRESETS[detectors], 1), Estimator(road)
    return [estimator.update(faults.spoil(one)) for one in readings]


@pytest.mark.parametrize("detectors", PRESETS)
def test_windows_agree_with_one_filter_of_the_whole_road(monkeypatch, detectors):
    windowed = replay(detectors)
    monkeypatch.setattr(filter_windows, "CORE", 1000)
    whole = replay(detectors)
    gaps = np.array([(a.density - b.density) / b.density_std for a, b in zip(windowed, whole, strict=True)])
    assert 0 < np.sqrt(np.mean(gaps**2)) < 0.1
    widths = np.array([a.density_std / b.density_std for a, b in zip(windowed, whole, strict=True)])
    assert np.abs(widths - 1).mean() < 0.02
    for part in ROAD.segments:
        metres = ROAD.segment_lengths[part]
        ours, exact = (metres @ one[-1].covariance_among(part) @ metres for one in (windowed, whole))
        assert ours**0.5 == pytest.approx(exact**0.5, rel=0.1)


def test_sparse_matrices_give_what_dense_ones_do(monkeypatch):
    assert ROAD.loop_count > counting_points.MOST_LOOPS_FOR_DENSE
    sparse = replay("degraded")[-1]
    monkeypatch.setattr(counting_points, "MOST_LOOPS_FOR_DENSE", ROAD.loop_count)
    dense = replay("degraded")[-1]
    for name in vars(dense):
        assert getattr(sparse, name) == pytest.approx(getattr(dense, name), abs=1e-7), name


def test_parts_of_the_covariance_are_those_of_the_whole():
    estimate = replay("degraded")[-1]
    matrix = estimate.copy().covariance
    assert np.linalg.eigvalsh(matrix).min() > 0
    assert matrix == pytest.approx(matrix.T)
    assert estimate.density_std**2 == pytest.approx(matrix.diagonal())
    for part in (*ROAD.segments, np.array([70, 17, 18, 3]), slice(0)):
        assert estimate.covariance_among(part) == pytest.approx(matrix[part][:, part])


def test_an_estimate_stays_as_it_was_and_can_be_pickled():
    estimator = Estimator(ROAD)
    first = estimator.update(READINGS[0])
    stored = pickle.loads(pickle.dumps(first))
    estimator.update(READINGS[1])
    assert (first.covariance == stored.covariance).all()


def test_a_copy_of_an_estimator_carries_on_as_the_original_does():
    estimator = Estimator(ROAD)
    estimator.update(READINGS[0])
    pair = estimator, pickle.loads(pickle.dumps(estimator))
    ours, copied = ([one.update(readings).density for readings in READINGS[1:6]] for one in pair)
    assert np.array(copied) == pytest.approx(np.array(ours), abs=1e-9)


def test_windows_stay_small_on_a_road_with_many_branches():
    road = freeway(60)
    links, stations = list(road.links), list(road.stations)
    for merge in range(2, 60, 2):
        links.append(replace(road.links[0], segment_lengths=(300.0,), successors=(merge,)))
        stations.append(replace(road.stations[0], link=len(links) - 1))
    road = replace(road, links=tuple(links), stations=tuple(stations))
    windows = filter_windows.plan_windows(road, Boundaries(road))
    assert max(map(len, windows)) <= 2 * filter_windows.CORE
    totals = sum(np.bincount(list(one), list(one.values()), len(road.segment_lengths)) for one in windows)
    assert totals == pytest.approx(1)


def test_windows_follow_the_branches_of_an_interchange(monkeypatch):
    road = make_road(load_scenario("ca92_101"))
    readings = [steady(road, 4.0)] * 12
    whole = replay("clean", road, readings)[-1]
    monkeypatch.setattr(filter_windows, "CORE", 4)
    windowed = replay("clean", road, readings)[-1]
    assert (abs(windowed.density - whole.density) < 0.1 * whole.density_std).all()
    assert windowed.splits == pytest.approx(whole.splits, abs=0.01)
