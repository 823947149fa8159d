"""Writes and reads the files that runs and studies leave. docs/studies.md describes them."""

import json
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Any
from zipfile import BadZipFile

import numpy as np

from controller.errors import InputError
from networks.files.text import spreadsheet_text, write_atomically
from networks.files.toml import validate
from networks.scenarios.scenario import Scenario
from rampmeter.results.provenance import versions
from rampmeter.results.series_tables import series_tables
from rampmeter.runs.run import RunResult
from rampmeter.runs.settings import RunSettings

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 1
PLAN, SUMMARY, FAILURE = "settings.json", "summary.json", "failure.json"
UNFINISHED = "The run has not finished. Repeat the command to resume."


@dataclass(frozen=True)
class StoredResults:
    """The runs in a results folder.

    Args:
        scenario: The one that they ran.
        settings: Each run's.
        rows: Each run's summary, with `ramps`; or `controller`, `seed` and `error` if it did not finish.
        folders: Where each run's files are.
    """

    scenario: Scenario
    settings: list[RunSettings]
    rows: list[dict[str, Any]]
    folders: list[Path]

    def run(self, index: int) -> RunResult:
        """A finished run, with its time series."""
        return read_run(self.folders[index])

    def parameters(self, settings: RunSettings) -> dict[str, Any]:
        """Those that a run's controller was given, the scenario's included."""
        return settings.controller_parameters(self.scenario)


def read_results(folder: str | Path) -> StoredResults:
    """Opens stored results.

    Args:
        folder: One that `run`, `compare` or a `Study` wrote.
    """
    path = Path(folder) / PLAN
    if not path.is_file():
        raise InputError(f"{folder}: holds no {PLAN}. Name a folder that run or compare wrote.")
    plan = read_json(path, "scenario", "runs")
    settings = [validate(RunSettings, run["settings"], path) for run in plan["runs"]]
    folders = [path.parent / run["folder"] for run in plan["runs"]]
    rows = [
        read_row(place, own) | run["labels"]
        for place, own, run in zip(folders, settings, plan["runs"], strict=True)
    ]
    return StoredResults(validate(Scenario, plan["scenario"], path), settings, rows, folders)


def read_row(folder: Path, settings: RunSettings) -> dict[str, Any]:
    if (folder / SUMMARY).exists():
        stored = read_json(folder / SUMMARY, "settings", "ramps")
        return {key: stored[key] for key in stored if key not in ("format_version", "settings", "versions")}
    error = read_json(folder / FAILURE, "error")["error"] if (folder / FAILURE).exists() else UNFINISHED
    return {"controller": settings.controller, "seed": settings.seed, "error": error}


def read_run(folder: Path) -> RunResult:
    summary = read_row(folder, RunSettings())
    if "error" in summary:
        raise InputError(f"{folder}: holds no result. {summary['error']}")
    try:
        with np.load(folder / "series.npz") as arrays:
            series = dict(arrays)
    except (OSError, ValueError, EOFError, BadZipFile):
        raise _damaged(folder / "series.npz") from None
    layout = read_json(folder / "layout.json", "links")
    del layout["format_version"]
    ramps = summary.pop("ramps")
    return RunResult(summary, ramps, series, layout)


def write_run(folder: Path, settings: RunSettings, result: RunResult) -> None:
    """The summary comes last, so a run that has one is whole."""
    arrays = BytesIO()
    np.savez(arrays, **result.series)  # deflating would save a third, and cost a fast run a tenth of its time
    write_atomically(folder / "series.npz", arrays.getvalue())
    write_json(folder / "layout.json", result.layout)
    for name, text in series_tables(result):
        write_atomically(folder / name, text)
    write_summary(folder, settings, result)


def write_summary(folder: Path, settings: RunSettings, result: RunResult) -> None:
    (folder / FAILURE).unlink(missing_ok=True)
    write_json(folder / SUMMARY, {**result.summary, "ramps": result.ramps, **_origin(settings)})


def write_failure(folder: Path, settings: RunSettings, error: str) -> None:
    write_json(folder / FAILURE, {"error": error, **_origin(settings)})


def write_runs_table(folder: Path, results: StoredResults) -> None:
    write_csv(folder / "runs.csv", runs_table(results).assign(format_version=FORMAT_VERSION))


def runs_table(results: StoredResults) -> "pd.DataFrame":
    """A row for each run: its figures, then the settings that a study may vary."""
    import pandas as pd  # here, since a study's workers start sooner without it

    return pd.DataFrame(
        {key: value for key, value in row.items() if key != "ramps"}
        | ({"notes": " ".join(row["notes"])} if "notes" in row else {})
        | settings.model_dump(include={"demand", "demand_scale", "detectors", "days", "plant"})
        | {"confidence": results.parameters(settings).get("confidence", settings.confidence)}
        | {f"faults.{key}": value for key, value in settings.faults.items()}
        | {f"parameters.{key}": value for key, value in settings.parameters.items()}
        for row, settings in zip(results.rows, results.settings, strict=True)
    )


def read_json(path: Path, *required: str) -> dict[str, Any]:
    try:
        stored = json.loads(path.read_bytes())
        newer = stored["format_version"] > FORMAT_VERSION
    except (OSError, ValueError, KeyError, TypeError):
        raise _damaged(path) from None
    if newer:
        raise InputError(f"{path}: its format_version is from a newer release. Upgrade this package.")
    if any(key not in stored for key in required):
        raise _damaged(path)
    return stored


def write_json(path: Path, content: dict[str, Any]) -> None:
    write_atomically(path, json.dumps({"format_version": FORMAT_VERSION, **content}, indent=1))


def write_csv(path: Path, table: "pd.DataFrame") -> None:
    marked = table.map(lambda cell: spreadsheet_text(cell) if isinstance(cell, str) else cell)
    write_atomically(path, marked.to_csv(index=False))


def _origin(settings: RunSettings) -> dict[str, Any]:
    return {"settings": settings.model_dump(mode="json"), "versions": versions()}


def _damaged(path: Path) -> InputError:
    cure = "Choose another --out."
    if path.name != PLAN:
        cure = f"To have its run done again, remove {path.with_name(SUMMARY)} and repeat the command."
    return InputError(f"{path}: missing, damaged or not a result of this program. {cure}")
