"""Keeps the import paths of earlier releases alive. Importing any of our packages installs it."""

import sys
from collections.abc import Sequence
from functools import reduce
from importlib import import_module
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType

ROOT = Path(__file__).parents[1]
"""The folder that holds our packages."""

# A package's entry covers the modules in it too.
MOVED_MODULES = {
    "controller.baselines": "controller.laws",
    "experiments.cli": "rampmeter.cli",
    "experiments.report": "rampmeter.report",
    "experiments.paper": "rampmeter.paper",
    "experiments.paper.studies": "rampmeter.paper.figures",
    "controller.moskowitz": "controller.traffic.moskowitz",
    "controller.junctions": "controller.traffic.junctions",
    "controller.forward": "controller.traffic.forward",
    "controller.estimator": "controller.estimation.estimator",
    "controller.counting_sites": "controller.estimation.counting_points",
    "controller.density_filter": "controller.estimation.density_filter",
    "controller.density_profile": "controller.estimation.density_profile",
    "controller.loop_faults": "controller.estimation.loop_health",
    "controller.ramp_tracker": "controller.estimation.ramp_tracker",
    "controller.reading_errors": "controller.estimation.reading_errors",
    "controller.site_repair": "controller.estimation.count_repair",
    "controller.estimate_scores": "controller.estimation.scores",
    "controller.linear_program": "controller.programs.linear_program",
    "controller.solvers": "controller.programs.solvers",
    "controller.lax_hopf": "controller.programs.lax_hopf",
    "controller.uncertainty": "controller.programs.uncertainty",
    "controller.distributions": "controller.programs.distributions",
    "controller.chance": "controller.programs.chance",
    "controller.boundary_control": "controller.programs.boundary_control",
    "controller.metering_program": "controller.programs.metering_program",
    "controller.shared_margin": "controller.programs.shared_margin",
    "controller.capacities": "controller.programs.capacities",
    "controller.catalogue": "controller.laws.catalogue",
    "controller.predictive": "controller.laws.predictive",
    "networks.text_files": "networks.files.text",
    "networks.toml_files": "networks.files.toml",
    "networks.table_files": "networks.files.tables",
    "networks.cell_values": "networks.files.cell_values",
    "networks.scenario": "networks.scenarios.scenario",
    "networks.scenario_files": "networks.scenarios.loading",
    "networks.demand": "networks.scenarios.demand",
    "networks.demand_csv": "networks.scenarios.demand_csv",
    "networks.incidents": "networks.scenarios.incidents",
    "networks.problem": "networks.problems.problem",
    "networks.problem_link": "networks.problems.link",
    "networks.density_samples": "networks.problems.density_samples",
    "networks.layout": "networks.building.layout",
    "networks.network_builder": "networks.building.network",
    "networks.traffic_builder": "networks.building.traffic",
    "networks.chains": "networks.building.chains",
    "networks.wiring": "networks.building.wiring",
    "networks.site": "networks.building.site",
    "networks.sumo_model": "networks.building.sumo_model",
    "networks.sumo_tools": "networks.building.sumo_tools",
    "sumo_bridge.faults": "networks.scenarios.detector_faults",
    "sumo_bridge.measurements": "sumo_bridge.truth",
    "experiments.run": "rampmeter.runs.run",
    "experiments.settings": "rampmeter.runs.settings",
    "experiments.scoring": "rampmeter.runs.scoring",
    "experiments.recording": "rampmeter.runs.recording",
    "experiments.measures": "rampmeter.runs.measures",
    "experiments.result_files": "rampmeter.results.files",
    "experiments.result_folders": "rampmeter.results.folders",
    "experiments.provenance": "rampmeter.results.provenance",
    "experiments.user_files": "rampmeter.results.user_files",
    "experiments.job": "rampmeter.workers.job",
    "experiments.job_pool": "rampmeter.workers.pool",
    "experiments.job_server": "rampmeter.workers.server",
    "experiments.cluster": "rampmeter.workers.cluster",
    "experiments.study": "rampmeter.studies.batch",
    "experiments.study_plan": "rampmeter.studies.study",
    "experiments.sweeps": "rampmeter.studies.sweeps",
    "experiments.tuning": "rampmeter.studies.tuning",
    "experiments.comparison": "rampmeter.analysis.comparison",
    "experiments.intervals": "rampmeter.analysis.intervals",
    "experiments.verdicts": "rampmeter.analysis.verdicts",
    "experiments.calibration": "rampmeter.calibrating.calibration",
    "experiments.calibration_figures": "rampmeter.calibrating.figures",
    "experiments.fitting": "rampmeter.calibrating.fitting",
    "experiments.model_import": "rampmeter.calibrating.model_import",
    "experiments.import_map": "rampmeter.calibrating.import_map",
    "experiments.open_loop": "rampmeter.open_loop.solving",
    "experiments.replay": "rampmeter.open_loop.replay",
    "experiments.model_files": "rampmeter.open_loop.model_files",
    "experiments.paper.study": "rampmeter.paper.exhibit",
}


def _estimator_settings(group: str, names: str) -> dict[str, str]:
    return {name: f"controller.estimation.settings:DEFAULTS.{group}.{name.lower()}" for name in names.split()}


def _now_in(module: str, names: str) -> dict[str, str]:
    return {name: f"{module}:{name}" for name in names.split()}


_RELEASED_FIGURES = (
    *("fig02_solutions", "fig03_uncertainty", "fig04_tradeoff", "fig06_ramp_flows", "fig07_time_step"),
    *("fig08_ramp_control", "fig09_boundary_control", "fig10_monte_carlo", "fig11_room"),
)

# The names that a module under its old path has since lost, and where each now is.
MOVED_NAMES: dict[str, dict[str, str]] = {
    "experiments.study": {"run_study": "rampmeter.studies.batch:run_batch"},
    "experiments.paper.study": {"Study": "rampmeter.paper.exhibit:Exhibit"},
    "experiments.paper.reproduction": {"STUDIES": "rampmeter.paper.reproduction:EXHIBITS"},
    **{
        f"experiments.paper.studies.{figure}": {"study": f"rampmeter.paper.figures.{figure}:exhibit"}
        for figure in _RELEASED_FIGURES
    },
    "controller.metering_program": _now_in("controller.programs.network_rows", "BURST TIE_BREAK"),
    "experiments.result_files": _now_in(
        "rampmeter.results.series_tables", "RAMP_COLUMNS SEGMENT_COLUMNS STATION_COLUMNS"
    ),
    "experiments.tuning": _now_in("rampmeter.studies.search_space", "LARGEST_END WIDE_RANGE"),
    "experiments.run": _now_in("sumo_bridge.plant", "GRIDLOCK_S"),
    "experiments.scoring": _now_in(
        "rampmeter.runs.measures", "CONGESTED_BELOW_KM_H THROUGHPUT_WINDOW_S best_flow"
    ),
    "sumo_bridge.measurements": _now_in("controller.plant", "CELL_M Trips cell_count")
    | _now_in("sumo_bridge.trips", "read_mishaps read_trips trip_options"),
    "controller.counting_sites": {"CountingSites": "controller.estimation.counting_points:CountingPoints"},
    "controller.loop_faults": _estimator_settings(
        "health",
        "REPEATED_VEH CHANCE_VEH TRIAL_VEH ACQUITTED EVIDENCE_MEMORY_S FIRST_ODDS SILENCE_ODDS "
        "FAILING_SHARE FAILING_ODDS ODDS_FOR_EACH_COMPANION ZONE_ODDS OVERFULL_ODDS PACKED_DENSITY "
        "STORAGE_ERROR THROUGHPUT_ERROR GUESS_ERROR",
    ),
    "controller.site_repair": _estimator_settings(
        "repair",
        "DOUBTED CONDEMNED TELLING_SHARE ACROSS_WEIGHT ALONG_WEIGHT LANE_MEMORY_S THROUGH_LANE_VEH "
        "AUXILIARY_LANE_VEH RETURNING_USE USUAL_MEMORY_S PERSISTENCE",
    )
    | {"SiteRepair": "controller.estimation.count_repair:CountRepair"},
    "controller.ramp_tracker": _estimator_settings(
        "ramps",
        "QUEUE_GAIN LEAST_QUEUE_GAIN FOLLOWING UNSEEN_VEH UNSEEN_QUEUE_SHARE BALANCE_VARIANCE "
        "FIRST_COUNT_NOISE NOISE_MEMORY_S FILLED_SHARE FILLED_OCCUPANCY",
    ),
    "controller.reading_errors": _estimator_settings(
        "readings",
        "COUNT_VARIANCE QUEUED_COUNT_VARIANCE QUEUED_OCCUPANCY GUESS_VARIANCE MERGING_VARIANCE "
        "LANE_USE_ERROR GUESSED_COUNT_ERROR BLIND_COUNT_ERROR GUESSED_DENSITY_ERROR BLIND_DENSITY_ERROR "
        "NOISE_WEIGHT SPEED_NOISE_WEIGHT BIAS_RANGE SHARED_BIAS LOST_SHARE MERGE_DELAY_SHARE FORGETTING_S "
        "FOLLOWING",
    ),
    "controller.density_profile": _estimator_settings(
        "profile",
        "HEAD_POWER TAIL_POWER QUEUE_MEMORY_S MEMORY_WEIGHT UNSEEN_QUEUE UNSEEN_MERGE_QUEUE "
        "BUNCHING_VARIANCE LIGHT_VARIANCE SHORT_VARIANCE QUEUE_VARIANCE JOINING_VARIANCE "
        "FULL_JOINING_VARIANCE QUEUE_ERROR EDGE_ERROR SWING_ERROR GUESSED_QUEUE_ERROR LOAD_ERROR "
        "MERGE_LOAD_ERROR GUESSED_LOAD_ERROR UNWATCHED_QUEUE_SHARE UNWATCHED_ERROR",
    ),
    "controller.density_filter": _estimator_settings(
        "filter",
        "OFFSET_VARIANCE LASTING_TURNOVERS HIDDEN_QUEUE_ERROR HIDDEN_QUEUE_LIMIT LEAK_BIAS LINGERING "
        "IRREDUCIBLE PARTWAY BIAS_DRIFT",
    ),
    "controller.estimator": _estimator_settings(
        "traffic",
        "DEMAND_MEMORY_S SPLIT_MEMORY_S USUAL_SPLIT_WEIGHT_VEH FLOWING_SPEED NOISY_COUNTS SPEED_PERSISTENCE",
    ),
}


def is_ours(file: str | None) -> bool:
    """Whether a top-level module's file is one of our packages'. A user's may have the same name."""
    return file is not None and Path(file).name == "__init__.py" and Path(file).parents[1].samefile(ROOT)


def _new_name(old: str) -> str | None:
    package, _, leaf = old.rpartition(".")
    inherited = f"{MOVED_MODULES[package]}.{leaf}" if package in MOVED_MODULES else None
    return MOVED_MODULES.get(old, inherited)


def _located(place: str) -> object:
    module, _, attributes = place.partition(":")
    return reduce(getattr, attributes.split("."), import_module(module))


class _Finder:
    """Gives an old path the very module that the new one does, so that nothing loads twice."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        package = sys.modules.get(name.partition(".")[0])
        if _new_name(name) is None or not is_ours(getattr(package, "__file__", None)):
            return None
        return ModuleSpec(name, self)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, stand_in: ModuleType) -> None:
        old = stand_in.__name__
        module = import_module(str(_new_name(old)))
        if hasattr(module, "__path__"):
            # A package keeps its stand-in, since Python would look for its old modules under its new name.
            vars(stand_in).update({key: value for key, value in vars(module).items() if key.isupper()})
            stand_in.__path__ = []
            return
        for name, place in MOVED_NAMES.get(old, {}).items():
            setattr(module, name, _located(place))
        sys.modules[old] = module


sys.meta_path.insert(0, _Finder())
