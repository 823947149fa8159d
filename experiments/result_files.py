"""The files that runs and comparisons leave. docs/studies.md describes them."""

import json
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from controller.errors import InputError
from experiments.run import RunResult
from experiments.settings import RunSettings
from networks.scenario import Scenario
from networks.text_files import write_atomically

FORMAT_VERSION = 1
PACKAGES = ("sumo-robust-metering", "eclipse-sumo", "gurobipy", "highspy", "numpy")

# Each column's series, and the factor from SI.
RAMP_COLUMNS = {
    "commanded_next_veh_h": ("rate_commanded", 3600),
    "lowest_next_veh_h": ("rate_lowest", 3600),
    "delivered_veh_h": ("rate_delivered", 3600),
    "queue_estimate_veh": ("queue_estimate", 1),
    "queue_true_veh": ("queue_true", 1),
    "merge_speed_km_h": ("merge_speed", 3.6),
    "merge_capacity_veh_h": ("merge_capacity", 3600),
}
SEGMENT_COLUMNS = {f"density_{kind}_veh_km": (f"density_{kind}", 1000) for kind in ("mean", "std", "true")}
STATION_COLUMNS = {
    "flow_veh_h": ("station_flow", 3600),
    "occupancy_percent": ("station_occupancy", 100),
    "speed_km_h": ("station_speed", 3.6),
}


def claim_folder(folder: Path, scenario: Scenario, runs: list[RunSettings]) -> None:
    """Records what is to be run, and refuses to overwrite the results of anything else."""
    path = folder / "settings.json"
    described = {
        "format_version": FORMAT_VERSION,
        "scenario": scenario.model_dump(mode="json"),
        "runs": [settings.model_dump(mode="json") for settings in runs],
    }
    text = json.dumps(described, indent=1)
    has_results = any(folder.glob("summary.json")) or any(folder.glob("runs/*/summary.json"))
    if has_results and not (path.exists() and path.read_bytes() == text.encode()):
        raise InputError(f"{folder} holds results from other settings. Choose another --out, or delete it.")
    write_atomically(path, text)


def write_run(folder: Path, settings: RunSettings, result: RunResult) -> None:
    layout = result.layout
    segments = [
        f"{link['name']} {n}"
        for link in layout["links"]
        for n in range(1, len(link["segment_lengths_m"]) + 1)
    ]
    for item, names, columns in (
        ("ramp", [ramp["name"] for ramp in layout["on_ramps"]], RAMP_COLUMNS),
        ("segment", segments, SEGMENT_COLUMNS),
        ("station", [station["name"] for station in layout["stations"]], STATION_COLUMNS),
    ):
        times = result.series["time"]
        table = {"time_s": np.repeat(times, len(names)), item: names * len(times)}
        for column, (key, factor) in columns.items():
            if key in result.series:
                table[column] = (factor * result.series[key]).ravel().round(3)
        write_csv(folder / f"{item}_series.csv", pd.DataFrame(table))
    summary = {
        "format_version": FORMAT_VERSION,
        **result.summary,
        "ramps": result.ramps,
        "settings": settings.model_dump(mode="json"),
        "versions": {package: _version(package) for package in PACKAGES},
    }
    write_atomically(folder / "summary.json", json.dumps(summary, indent=1))


def write_csv(path: Path, table: pd.DataFrame) -> None:
    write_atomically(path, table.map(_as_text).to_csv(index=False))


def _as_text(cell: Any) -> Any:
    """Stops a spreadsheet from running a name as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def _version(package: str) -> str | None:
    try:
        return version(package)
    except PackageNotFoundError:
        return None
