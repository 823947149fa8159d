"""What a study's run costs on the fast plant beside SUMO, and how that grows with a corridor's length.

Run from the repository's root: python -m benchmarks.fast_plant_speed [--only ratios|growth] [--seeds N]
docs/speed.md describes the method.
"""

import resource
import subprocess
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from multiprocessing import get_context
from os import environ
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter, process_time
from typing import Any

import numpy as np

from benchmarks.study_scaling import family_cpu_s
from networks.scenarios.loading import BUNDLED, load_scenario
from networks.scenarios.scenario import Scenario
from rampmeter.results.files import read_row
from rampmeter.runs.settings import RunSettings
from rampmeter.workers.job import Job, run_and_store
from rampmeter.workers.pool import WORKER_ENVIRONMENT, JobPool

FIRST_SEED = 1000
COPIES = (1, 3, 10)
KINDS = ("CPU", "Wall")
STUDY = """
import rampmeter
study = rampmeter.Study(scenario={!r}, controllers={!r}, seeds={}, first_seed={}, days={!r}, plant="macro")
assert "error" not in study.run({!r}, jobs=1)
"""


def ratios(options: Namespace, folder: Path) -> None:
    print(f"Seconds a run, on {options.days} days: {options.seeds} fast runs, {options.sumo_seeds} in SUMO.")
    print(
        f"{'Road':10}{'Controller':12}" + "".join(f"{f'{k}: SUMO':>12}{'fast':>7}{'ratio':>7}" for k in KINDS)
    )
    for road in BUNDLED:
        for controller in (options.law, "robust"):
            place = folder / f"{road}-{controller}"
            fast = fast_study(road, controller, options.seeds, options.days, place / "macro")
            sumo = sumo_runs(road, controller, options.sumo_seeds, options.days, place / "sumo")
            cells = (f"{s:12.1f}{f:7.3f}{f'1/{s / f:.0f}':>7}" for s, f in zip(sumo, fast, strict=True))
            print(f"{road:10}{controller:12}{''.join(cells)}", flush=True)


def seconds(work: Callable[[], object]) -> np.ndarray:
    """Of each of KINDS, for this process and all below it."""
    before = family_cpu_s(), perf_counter()
    work()
    return np.subtract((family_cpu_s(), perf_counter()), before)


def fast_study(road: str, controller: str, seeds: int, days: str, folder: Path) -> np.ndarray:
    """A whole study in a new interpreter, over its runs."""
    script = STUDY.format(road, controller, seeds, FIRST_SEED, days, str(folder))
    return seconds(lambda: subprocess.run([sys.executable, "-c", script], check=True)) / seeds


def sumo_runs(road: str, controller: str, seeds: int, days: str, folder: Path) -> np.ndarray:
    """By a worker that is up already. Shared among so few runs, its start would flatter the fast plant."""
    scenario = load_scenario(road)
    with closing(JobPool()) as pool:

        def run(**settings: Any) -> None:
            job = Job(scenario, RunSettings(controller=controller, days=days, **settings), folder)
            if error := pool.run(job, lambda: False).error:
                raise error

        run(seed=FIRST_SEED, end_s=60)
        return seconds(lambda: [run(seed=FIRST_SEED + n) for n in range(seeds)]) / seeds


def growth(options: Namespace, folder: Path) -> None:
    print(
        f"{'Controller':12}{'Solver':8}{'Length':>7}{'CPU s':>8}{'times':>7}{'Periods':>9}{'ms each':>9}"
        f"{'times':>7}{'Peak MB':>9}{'added':>7}{'times':>7}{'Delay a copy':>14}"
    )
    # Where Gurobi's licence is too small, a long corridor is set beside I-880 on HiGHS.
    cases = [(options.law, "auto", COPIES), ("robust", "highs", COPIES[:1]), ("robust", "auto", COPIES)]
    shortest = {}
    for controller, solver, lengths in cases:
        settings = RunSettings(controller=controller, solver=solver, plant="macro", seed=FIRST_SEED)
        for copies in lengths:
            with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
                measured = fresh.submit(corridor_cost, copies, settings, options.growth_seeds, folder)
                used, cpu_s, periods, peak, added, delay = measured.result()
            costs = np.array([cpu_s, cpu_s / periods, added])
            times = costs / shortest.setdefault((controller, used), costs)
            print(
                f"{controller:12}{used or '':8}{copies:7}{cpu_s:8.2f}{times[0]:7.1f}{periods:9.0f}"
                f"{1000 * costs[1]:9.2f}{times[1]:7.1f}{peak:9.0f}{added:7.1f}{times[2]:7.1f}"
                f"{delay / copies:14.0f}",
                flush=True,
            )


def corridor_cost(copies: int, settings: RunSettings, seeds: int, folder: Path) -> tuple:
    """The solver; a run's mean CPU seconds and periods; peak and added megabytes; the mean delay in veh·h."""

    def peak_mb() -> float:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024

    # Short runs load all the code, both solvers' too.
    for solver in ("auto", "highs"):
        brief = settings.model_copy(update={"end_s": 60, "solver": solver})
        run_and_store(Job(load_scenario("i880"), brief, folder))
    loaded, scenario = peak_mb(), repeated(load_scenario("i880"), copies)
    started, rows = process_time(), []
    for seed in range(settings.seed, settings.seed + seeds):
        run_and_store(Job(scenario, settings.model_copy(update={"seed": seed}), folder))
        rows.append(read_row(folder, settings))
    cpu_s = (process_time() - started) / seeds
    simulated_s, delay = np.mean([(row["simulated_s"], row["delay_veh_h"]) for row in rows], axis=0)
    return rows[0]["solver"], cpu_s, simulated_s / scenario.period_s, peak_mb(), peak_mb() - loaded, delay


def repeated(scenario: Scenario, copies: int) -> Scenario:
    """Copies of one freeway, end to end. An exit after each leaves the flow that entered it."""
    whole = scenario.model_dump(exclude_none=True)
    whole["demand"] = {"peak": whole["demand"]["peak"]}
    entry = scenario.links[0].name
    end = next(link for link in scenario.links if link.to == {})
    parts = [_renamed(whole, f"{copy}.") for copy in range(copies)]
    for copy, part in enumerate(parts[:-1]):
        last = part["links"][scenario.links.index(end)]
        last["to"] = {f"{copy + 1}.{entry}": 1}
        leaving = {"share": _gained_share(scenario), "lanes": end.lanes - 1}
        part["off_ramps"].append({"name": f"{copy}.surplus", "link": last["name"], **leaving})
        del parts[copy + 1]["demand"]["peak"]["flow_veh_h"][f"{copy + 1}.{entry}"]
    return Scenario.model_validate(_merged(parts))


def _gained_share(scenario: Scenario) -> float:
    """Of the flow at the freeway's end, the share by which it exceeds that at its start."""
    flows = {origin: np.mean(flow) for origin, flow in scenario.demand["peak"].flow_veh_h.items()}
    flow = 0.0
    for link in (link for link in scenario.links if link.road == scenario.links[0].road):
        joining = [ramp.name for ramp in scenario.on_ramps if ramp.link == link.name]
        joining += [other.name for other in scenario.links if link.name in (other.to or {})]
        flow += sum(flows.get(origin, 0) for origin in (link.name, *joining))
        flow *= 1 - sum(ramp.share for ramp in scenario.off_ramps if ramp.link == link.name)
    return float(1 - flows[scenario.links[0].name] / flow)


def _renamed(value: Any, prefix: str, key: str = "") -> Any:
    """A scenario's data, with a prefix on every name of a link, ramp or station."""
    if isinstance(value, list):
        return [_renamed(item, prefix, key) for item in value]
    if isinstance(value, dict):
        keyed_by_name = key in ("to", "flow_veh_h", "exit_share", "merges", "diverges", "occupancy_factors")
        return {prefix * keyed_by_name + own: _renamed(item, prefix, own) for own, item in value.items()}
    return prefix + value if key in ("name", "link", "station", "meters") else value


def _merged(parts: list[Any], key: str = "") -> Any:
    if isinstance(parts[0], dict):
        keys = dict.fromkeys(own for part in parts for own in part)
        return {own: _merged([part[own] for part in parts if own in part], own) for own in keys}
    if key in ("links", "on_ramps", "off_ramps", "bottlenecks"):
        return [item for part in parts for item in part]
    return parts[0]


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("ratios", "growth"))
    parser.add_argument("--law", default="hero", help="the feedback law")
    parser.add_argument("--seeds", type=int, default=100, help="of each study on the fast plant")
    parser.add_argument("--sumo-seeds", type=int, default=2)
    parser.add_argument("--growth-seeds", type=int, default=2)
    parser.add_argument("--days", choices=("fixed", "mixed"), default="fixed", help="for the ratios")
    given = parser.parse_args()
    environ.update(WORKER_ENVIRONMENT)
    with TemporaryDirectory() as scratch:
        # What is compiled once after an install is no part of a study.
        fast_study("i880", f"{given.law},robust", 1, "mixed", Path(scratch, "first"))
        for part in (ratios, growth):
            if given.only in (None, part.__name__):
                part(given, Path(scratch, part.__name__))
