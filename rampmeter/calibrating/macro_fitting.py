"""Fits the fast plant to stored SUMO runs, and shows how well it then replays them."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from controller.errors import InputError
from controller.road import Road
from networks.files.toml import validate
from networks.scenarios.demand import Demand
from networks.scenarios.macro_fit import MacroFit
from networks.scenarios.scenario import Scenario
from rampmeter.calibrating.figures import write_macro_figure
from rampmeter.calibrating.macro_replay import Replay, SumoRun, is_all_freeway
from rampmeter.calibrating.macro_search import Space, search
from rampmeter.results.files import read_results, write_csv
from rampmeter.runs.macro.conditions import Conditions
from rampmeter.runs.macro.grid import Grid, Survey

MACRO_FIT = "macro_fit.csv"
ROUNDS = 40
SHOWN_ATTEMPTS = 16
SHOWN_SETTINGS = ("controller", "seed", "demand", "demand_scale", "days")
ARRIVAL_WINDOW_S = 120.0
# If vehicles wait longer than this to enter, on average, the loops count them late.
LONGEST_ENTRY_WAIT_S = 10.0


def fit_macro(
    scenario: Scenario,
    results: Sequence[Path | str] | Path | str,
    folder: Path | str,
    *,
    rounds: int = ROUNDS,
    announce: Callable[[str], None] = lambda line: None,
) -> Scenario:
    """Returns the scenario with the fast plant fitted to runs that SUMO has already made.

    Args:
        scenario: What `load_scenario` returned.
        results: One or more folders that `run`, `compare`, `calibrate` or a `Study` wrote, on the same road.
        folder: Receives a table and a plot of how well it fits.
        rounds: Of the search. Its time grows with them, and with the number of runs.
        announce: Called with a line of text now and then.
    """
    if rounds < 1:
        raise InputError(f"The search has {rounds} rounds. Give it 1 or more.")
    runs = _sumo_runs(scenario, [results] if isinstance(results, str | Path) else results)
    return fit_to_runs(scenario, runs, Path(folder), rounds, announce)


def fit_to_runs(
    scenario: Scenario, runs: list[SumoRun], folder: Path, rounds: int, announce: Callable[[str], None]
) -> Scenario:
    survey = Survey.of(scenario)
    at_limits = Grid(scenario, survey, 1.0)
    known: dict[str, Any] = {"runs": len(runs), "road_digest": at_limits.digest()}
    if scenario.sumo is not None:
        known |= _counted_arrivals(scenario, at_limits.road, runs, announce)

    def conditions_at(speed_share: float) -> list[Conditions]:
        ran = (run.scenario.model_copy(update={"macro": MacroFit(**known)}) for run in runs)
        return [
            Conditions(Grid(own, survey, speed_share), run.settings)
            for own, run in zip(ran, runs, strict=True)
        ]

    known["desired_speed_share"] = share = _desired_speed_share(at_limits, runs, conditions_at(1.0))
    grid, conditions = Grid(scenario, survey, share), conditions_at(share)
    earlier = scenario.macro or MacroFit()
    if own := earlier.link_capacity_veh_h_lane:
        known["link_capacity_veh_h_lane"] = {
            one.name: own[one.name] for one in scenario.links if one.name in own
        }
    if not any(one.incidents for one in conditions):
        known |= earlier.model_dump(include={"incident_flow_veh_h_lane", "incident_capacity_drop"})
    if all(one.capacity_factor == 1 for one in conditions):
        known["weather_exponent"] = earlier.weather_exponent
    replay = Replay(grid, runs, conditions)
    if not replay.comparable.all():
        announce("Many of the model's vehicles never use the freeway. The fast plant has no delay of theirs.")
    fit = search(replay, Space(grid, conditions, known), rounds, announce)

    outcome = replay.repeat_all(fit, SHOWN_ATTEMPTS, np.random.default_rng(1))
    delays = outcome.delay[0] / 3600
    named = {key: [getattr(run.settings, key) for run in runs] for key in SHOWN_SETTINGS}
    table = pd.DataFrame(named).assign(
        sumo_delay_veh_h=replay.sumo.delay / 3600,
        macro_delay_veh_h=delays.mean(axis=0),
        macro_least_veh_h=delays.min(axis=0),
        macro_most_veh_h=delays.max(axis=0),
    )
    folder.mkdir(parents=True, exist_ok=True)
    write_csv(folder / MACRO_FIT, table.round(2))
    write_macro_figure(folder, table, replay, outcome)
    ratio = round(float(outcome.delay.mean() / max(replay.sumo.delay.mean(), 1.0)), 2)
    fit = fit.model_copy(update={"delay_ratio": ratio})
    return scenario.model_copy(update={"macro": fit})


def _sumo_runs(scenario: Scenario, folders: Sequence[Path | str]) -> list[SumoRun]:
    def road_of(own: Scenario) -> tuple[Any, ...]:
        grid = Grid(own, Survey.of(own), 1.0)
        return grid.digest(), grid.road.period, grid.road.segment_lengths.round().tolist()

    runs, road = [], road_of(scenario)
    for folder in folders:
        stored = read_results(folder)
        if road_of(stored.scenario) != road:
            raise InputError(
                f"{folder}: its road, stations, period or drivers are not those of {scenario.name}."
            )
        for index, (settings, row) in enumerate(zip(stored.settings, stored.rows, strict=True)):
            if "error" in row:
                continue
            if settings.plant != "sumo" or settings.warm_up_s or "distance_veh_km" not in row:
                raise InputError(
                    f"{folder}: the fit needs runs that this release made with --plant sumo and no --warm-up."
                )
            runs.append(SumoRun(stored.scenario, settings, stored.run(index)))
    if not runs:
        raise InputError(
            "There is no finished run to fit the fast plant to. Name a folder of SUMO's results."
        )
    return runs


def _desired_speed_share(at_limits: Grid, runs: list[SumoRun], conditions: list[Conditions]) -> float:
    """SUMO counts delay from each driver's own desired speed, so its totals give their mean."""
    net, shares = at_limits.network, []
    metres, seconds = np.add.reduceat(
        [at_limits.metres, at_limits.metres / at_limits.desired_speed], net.first, 1
    )
    for run, own in zip(runs, conditions, strict=True):
        summary, uses = run.result.summary, np.bincount(own.route, minlength=len(own.routes))
        if is_all_freeway(run.result, own) and summary["distance_veh_km"] and uses.any():
            desired = summary["distance_veh_km"] / (summary["tts_veh_h"] - summary["delay_veh_h"]) / 3.6
            far, long = (uses @ [sums[route].sum() for route in own.routes] for sums in (metres, seconds))
            shares.append(desired / own.speed_factor / (far / long))
    return round(float(np.clip(np.mean(shares), 0.2, 2)), 3) if shares else 1.0


def _counted_arrivals(
    scenario: Scenario, road: Road, runs: list[SumoRun], announce: Callable[[str], None]
) -> dict[str, Any]:
    """From the lightest runs, in which queues hide the least of the demand."""
    fixed = [run for run in runs if run.settings.days == "fixed"]
    if not fixed:
        raise InputError(
            f"{scenario.name}: an imported model's arrivals need a run with --days fixed. Add one."
        )
    scale = min(run.settings.demand_scale for run in fixed)
    lightest = [run.result for run in fixed if run.settings.demand_scale == scale]
    stops = [len(one.series["time"]) for one in lightest if one.summary["vehicles_unfinished"]]
    periods = min(stops, default=max(len(one.series["time"]) for one in lightest))
    counts = np.zeros((periods, len(scenario.origins)))
    for series in (one.series for one in lightest):
        passed = series["rate_delivered"] * road.period
        first_stations = [road.segment_stations[0, road.segments[link].start] for link in road.entries]
        joining = np.array([[ramp.link == link for link in road.entries] for ramp in road.on_ramps])
        entries = series["station_flow"][:, first_stations] * road.period - passed @ joining
        own = np.hstack([entries, passed + np.diff(series["queue_true"], axis=0, prepend=0)])[:periods]
        counts[: len(own)] += own / len(lightest) / scale
    if any(
        3600 * one.summary["tts_waiting_veh_h"] > LONGEST_ENTRY_WAIT_S * one.summary["vehicles_loaded"]
        for one in lightest
    ):
        announce("Queues reached the model's entries, so its arrivals are counted late. Add a lower --scale.")
    used = int(np.flatnonzero(counts.sum(axis=1) >= 0.5).max(initial=0)) + 1
    edges = np.append(np.arange(0, used, max(1, round(ARRIVAL_WINDOW_S / road.period))), used)
    flows = np.maximum(np.add.reduceat(counts[:used], edges[:-1]), 0) / np.diff(edges)[:, None] / road.period
    begin = lightest[0].series["time"][0] - road.period
    hourly = np.round(3600 * np.vstack([flows, flows[-1]])).T.tolist()
    table = {
        "minutes": ((begin + road.period * edges) / 60).tolist(),
        "flow_veh_h": dict(zip(scenario.origins, hourly, strict=True)),
        "between": "step",
    }
    arrivals = validate(Demand, table, f"{scenario.name}: its counted arrivals")
    return {"arrivals": arrivals} | ({"end_s": float(begin + road.period * periods)} if stops else {})
