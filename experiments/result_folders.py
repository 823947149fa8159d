"""Says where each run is kept, and keeps the results of different inputs apart."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from controller.errors import InputError
from experiments.provenance import describe_inputs, digest
from experiments.result_files import PLAN, SUMMARY, read_json, write_json
from experiments.settings import RunSettings
from networks.scenario import Scenario, sumo_id
from networks.toml_files import validate


class FolderTaken(InputError):
    def __init__(self, folder: Path, reason: str) -> None:
        super().__init__(f"{folder} {reason}. Choose another --out, or delete it.")


def run_folder(folder: Path, settings: RunSettings) -> Path:
    """Equal settings share a folder, and no others do."""
    name = sumo_id(settings.controller.rpartition(":")[2])[:60]
    mark = digest(json.dumps(settings.model_dump(mode="json"), sort_keys=True))[:10]
    return folder / "runs" / f"{name}-seed{settings.seed}-{mark}"


def claim_folder(
    folder: Path,
    scenario: Scenario,
    runs: list[RunSettings],
    places: list[Path],
    labels: list[dict[str, Any]] | None = None,
) -> None:
    """Records what is to be run in which place. Refuses a folder whose results came from other inputs."""
    inputs = describe_inputs(scenario, (settings.controller for settings in runs))
    earlier: dict[str, Any] = {}
    if summary := next(_summaries(folder), None):
        if (summary.parent == folder) != (places == [folder]) or not (folder / PLAN).exists():
            raise FolderTaken(folder, "holds the results of another command")
        earlier = read_json(folder / PLAN, "inputs")["inputs"]
        for name in inputs:
            if earlier.get(name, inputs[name]) != inputs[name]:
                raise FolderTaken(folder, f"holds results from before the {name} changed")
    planned = [
        {
            "folder": place.relative_to(folder).as_posix(),
            "labels": own,
            "settings": run.model_dump(mode="json"),
        }
        for place, own, run in zip(places, labels or [{}] * len(runs), runs, strict=True)
    ]
    write_json(
        folder / PLAN,
        {"scenario": scenario.model_dump(mode="json"), "inputs": earlier | inputs, "runs": planned},
    )


def refuse_other_settings(folder: Path, runs: list[RunSettings]) -> None:
    """Refuses a folder whose finished runs differ from these in more than their seeds and controllers."""
    planned = {run.controller: run for run in runs}
    for path in _summaries(folder):
        old = validate(RunSettings, read_json(path, "settings")["settings"], path)
        new = planned.get(old.controller) or runs[0].model_copy(update={"parameters": old.parameters})
        for key in RunSettings.model_fields:
            if key in ("controller", "seed") and path.parent != folder:
                continue
            if getattr(old, key) != getattr(new, key):
                change = f"{key} was {getattr(old, key)}, and is now {getattr(new, key)}"
                raise FolderTaken(folder, f"holds results from other settings: {change}")


def _summaries(folder: Path) -> Iterator[Path]:
    yield from folder.glob(SUMMARY)
    yield from folder.glob(f"runs/*/{SUMMARY}")
