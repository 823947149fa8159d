"""What an update of the estimator costs, and how that grows with a corridor's length."""

import argparse
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

from benchmarks.estimator_coverage import READINGS
from benchmarks.fast_plant_speed import COPIES, FIRST_SEED, repeated
from controller.estimation.estimator import Estimator
from controller.interface import Readings
from controller.road import Road
from networks.scenarios.day_odds import USUAL_DETECTORS
from networks.scenarios.detector_faults import FaultyDetectors
from networks.scenarios.loading import load_scenario
from networks.scenarios.road import make_road
from networks.scenarios.scenario import Scenario
from rampmeter.runs.run import run_scenario
from rampmeter.runs.settings import RunSettings


def update_seconds(road: Road, readings: list[Readings]) -> np.ndarray:
    estimator, clock = Estimator(road), [time.thread_time()]
    for one in readings:
        estimator.update(one)
        clock.append(time.thread_time())
    return np.diff(clock)


def peak_mb(road: Road, readings: list[Readings]) -> float:
    tracemalloc.start()
    update_seconds(road, readings[:20])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def report(name: str, scenario: Scenario, repeats: int) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        settings = RunSettings(controller="alinea", plant="macro", seed=FIRST_SEED)
        series = run_scenario(scenario, settings, Path(scratch)).series
    road = make_road(scenario)
    for state in ("sound", "bad"):
        detectors = FaultyDetectors(road, USUAL_DETECTORS[state], FIRST_SEED)
        rows = zip(*(series[column] for column in READINGS), strict=True)
        readings = [detectors.spoil(Readings(*row)) for row in rows]
        ms = 1e3 * np.array([update_seconds(road, readings) for _ in range(repeats)])
        # Each period's quickest repeat leaves out most of what other programs on the machine add.
        figures = f"{ms.min(axis=0).mean():9.2f}{ms.mean():9.2f}{peak_mb(road, readings):9.2f}"
        print(f"{name:12}{len(road.segment_lengths):9} {state:10}{figures}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()
    print(f"{'Road':12}{'Segments':>9} {'Detectors':10}{'Least ms':>9}{'Mean ms':>9}{'Peak MB':>9}")
    report("ca92_101", load_scenario("ca92_101"), options.repeats)
    for copies in COPIES:
        report(f"i880 x {copies}", repeated(load_scenario("i880"), copies), options.repeats)
