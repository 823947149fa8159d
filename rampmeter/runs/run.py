"""One closed-loop run."""

import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from controller.errors import InputError
from controller.interface import Controller
from controller.laws.catalogue import NoControl, check_parameters, controller_for, law_notes, release
from controller.loop import ControlLoop
from controller.plant import Plant
from controller.road import Road
from networks.building.site import check_demand
from networks.scenarios.days import Day
from networks.scenarios.detector_faults import FaultyDetectors, choose_faults
from networks.scenarios.loading import load_scenario
from networks.scenarios.scenario import Scenario
from rampmeter.runs.macro.plant import MacroPlant, check_macro
from rampmeter.runs.measures import CONGESTION
from rampmeter.runs.notes import control_notes
from rampmeter.runs.plants import open_plant
from rampmeter.runs.recording import Recorder
from rampmeter.runs.scoring import after_warm_up, score_ramps, score_run
from rampmeter.runs.settings import RunSettings
from sumo_bridge.plant import Progress


@dataclass(frozen=True)
class RunResult:
    """What one run gave.

    Args:
        summary: Each measure by its key, such as `delay_veh_h`.
        ramps: The measures of each on-ramp.
        series: Arrays in SI units, whose first axis is the period.
        layout: The road's links, ramps and stations, for plots.
    """

    summary: dict[str, Any]
    ramps: list[dict[str, Any]]
    series: dict[str, Any]
    layout: dict[str, Any]


def check_settings(scenario: Scenario, settings: RunSettings) -> None:
    """Refuses unknown names without running anything."""
    check_demand(scenario, settings.demand)
    if settings.plant == MacroPlant.name:
        check_macro(scenario, settings)
    choose_faults(settings.detectors, settings.faults)
    check_parameters(settings.controller, settings.controller_parameters(scenario))


def run_scenario(
    scenario: Scenario | str | Path,
    settings: RunSettings | None = None,
    folder: Path | str | None = None,
    progress: Progress | None = None,
    *,
    trip_file: bool = True,
) -> RunResult:
    """Runs one controller on a scenario, until every vehicle has arrived or to the end time.

    Args:
        scenario: A scenario, its file, or a bundled name.
        settings: The controller, the seed and all else that decides the result.
        folder: Keeps SUMO's files and log. Left out, they are deleted.
        progress: Called now and then with the seconds simulated, and those expected in all.
        trip_file: Whether `folder` gets SUMO's tripinfo.xml even if the measures do not need it.
    """
    started, settings = time.perf_counter(), settings or RunSettings()
    scenario = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
    check_settings(scenario, settings)
    with open_plant(scenario, settings, folder, progress, trip_file=trip_file) as opened:
        controller = controller_for(
            settings.controller,
            opened.plant.road,
            scenario.controller_parameters,
            settings.parameters,
            seed=settings.seed,
            **settings.asked_of_controller(),
        )
        try:
            result = run_plant(opened.plant, controller, settings, opened.day)
        finally:
            release(controller)
    summary = result.summary | {"wall_s": time.perf_counter() - started}
    return replace(result, summary=summary, layout=opened.layout)


def control_loop(road: Road, settings: RunSettings, day: Day | None) -> ControlLoop:
    """With the detector faults of the settings and of the day."""
    levels = choose_faults(settings.detectors, settings.faults, day.faults if day else None)
    return ControlLoop(road, FaultyDetectors(road, levels, settings.seed).spoil)


def run_plant(
    plant: Plant, controller: Controller, settings: RunSettings, day: Day | None = None
) -> RunResult:
    """Closes the loop around any plant, and scores it. The result has no layout.

    Args:
        plant: One that is ready to advance.
        controller: An object with `rates`, built for the plant's road.
        settings: Gives the seed, the detectors' faults and the controller's name.
        day: On mixed days, the one that the plant acts out. It gives the detectors' state, and is recorded.
    """
    if (day is None) != (settings.days == "fixed"):
        raise InputError(f"days is {settings.days}. Pass the plant's day on mixed days, and only then.")
    road = plant.road
    loop, recorder = control_loop(road, settings, day), Recorder(road, plant, controller)
    rates = road.ramp_values("max_rate")
    while readings := plant.advance(rates):
        decision = loop.decide(readings, controller)
        recorder.record(decision)
        rates = decision.rates
    series = recorder.series()
    scored, truth = after_warm_up(road, series, plant.finish(), settings.warm_up_s)
    ramps = score_ramps(plant, scored, truth.ramp_waits, plant.gives)
    summary = {
        "controller": settings.controller,
        "seed": settings.seed,
        "plant": plant.name,
        **score_run(plant, scored, truth, ramps, plant.gives),
        **truth.mishaps,
        "solver": getattr(controller, "solver_name", None),
        "solves": getattr(controller, "solves", 0),
        "fallbacks": getattr(controller, "fallbacks", 0),
        "simulated_s": truth.simulated_s,
        **(day.summary() if day else {}),
        "notes": [*truth.notes, *(day.notes if day else ()), *law_notes(settings.controller, controller)],
    }
    if not isinstance(controller, NoControl):
        congested = bool(summary.get(CONGESTION.key))
        summary["notes"] += control_notes(road, series, congested, getattr(controller, "why_idle", None))
    return RunResult(summary, ramps, series, {})
