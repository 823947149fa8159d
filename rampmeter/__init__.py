"""Robust ramp metering with SUMO in the loop. docs/api.md describes each name.

A name's module loads when the name is first used, so that this import is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rampmeter.learning.registration import register_with_gymnasium
from rampmeter.shadowing import refuse_hidden_packages

__version__ = "0.2.0"

refuse_hidden_packages()
register_with_gymnasium()

_NAMES = {
    "rampmeter.runs.run": ("run_scenario", "run_plant", "RunResult"),
    "rampmeter.runs.settings": ("RunSettings",),
    "rampmeter.studies.study": ("Study", "load_study"),
    "rampmeter.studies.batch": ("run_batch",),
    "rampmeter.studies.tuner": ("tune_controller", "Tuning"),
    "rampmeter.results.files": ("read_results", "StoredResults"),
    "rampmeter.report.page": ("build_report",),
    "rampmeter.calibrating.calibration": ("calibrate",),
    "rampmeter.corridors.making": ("make_corridor", "Corridor"),
    "rampmeter.validating.validation": ("validate_scenario", "Validation"),
    "rampmeter.learning.policy": ("Policy", "AgentView"),
    "rampmeter.calibrating.macro_fitting": ("fit_macro",),
    "networks.scenarios.scenario": ("Scenario",),
    "networks.scenarios.loading": ("load_scenario", "save_scenario"),
    "networks.scenarios.road": ("make_road",),
    "networks.importing.importer": ("import_model",),
    "networks.importing.layout_search": ("Hints",),
    "networks.building.site": ("build_site",),
    "sumo_bridge.plugin": ("RampMetering",),
    "sumo_bridge.plant": ("SumoPlant",),
    "controller.plant": ("Plant", "Evidence", "Snapshot", "RunTruth", "Trips"),
    "controller.loop": ("ControlLoop", "Decision"),
    "controller.interface": ("Controller", "Estimate", "RateLimits", "Readings"),
    "controller.road": ("Road", "Link", "OnRamp", "OffRamp", "Station", "Bottleneck"),
    "controller.diagram": ("Diagram", "Array"),
    "controller.laws.catalogue": ("make_controller",),
    "controller.errors": ("InputError", "RunError"),
    "rampmeter.paper": ("PAPER_CASES",),
    "rampmeter.paper.reproduction": ("reproduce",),
    "networks.problems.problem": ("load_problem",),
    "rampmeter.open_loop.solving": ("solve_problem",),
    "rampmeter.open_loop.replay": ("replay",),
    "networks.pems": ("PemsData", "Selection", "station_statistics", "write_demand", "write_problem"),
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names}

if TYPE_CHECKING:
    from controller.diagram import Array, Diagram
    from controller.errors import InputError, RunError
    from controller.interface import Controller, Estimate, RateLimits, Readings
    from controller.laws.catalogue import make_controller
    from controller.loop import ControlLoop, Decision
    from controller.plant import Evidence, Plant, RunTruth, Snapshot, Trips
    from controller.road import Bottleneck, Link, OffRamp, OnRamp, Road, Station
    from networks.building.site import build_site
    from networks.importing.importer import import_model
    from networks.importing.layout_search import Hints
    from networks.pems import PemsData, Selection, station_statistics, write_demand, write_problem
    from networks.problems.problem import load_problem
    from networks.scenarios.loading import load_scenario, save_scenario
    from networks.scenarios.road import make_road
    from networks.scenarios.scenario import Scenario
    from rampmeter.calibrating.calibration import calibrate
    from rampmeter.calibrating.macro_fitting import fit_macro
    from rampmeter.corridors.making import Corridor, make_corridor
    from rampmeter.learning.policy import AgentView, Policy
    from rampmeter.open_loop.replay import replay
    from rampmeter.open_loop.solving import solve_problem
    from rampmeter.paper import PAPER_CASES
    from rampmeter.paper.reproduction import reproduce
    from rampmeter.report.page import build_report
    from rampmeter.results.files import StoredResults, read_results
    from rampmeter.runs.run import RunResult, run_plant, run_scenario
    from rampmeter.runs.settings import RunSettings
    from rampmeter.studies.batch import run_batch
    from rampmeter.studies.study import Study, load_study
    from rampmeter.studies.tuner import Tuning, tune_controller
    from rampmeter.validating.validation import Validation, validate_scenario
    from sumo_bridge.plant import SumoPlant
    from sumo_bridge.plugin import RampMetering

else:
    __all__ = sorted(_HOMES)

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'rampmeter' has no attribute '{name}'")
        return getattr(import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
