"""What decides a result besides its settings: the code, the packages, and the user's own files."""

import json
import sys
from collections.abc import Iterable
from functools import cache
from hashlib import file_digest, sha256
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from controller.catalogue import controller_class
from networks.scenario import Scenario

PACKAGES = ("sumo-robust-metering", "eclipse-sumo", "gurobipy", "highspy", "numpy")
# The code that a run's numbers depend on.
SOURCES = (
    "controller/**/*.py",
    "networks/**/*.py",
    "sumo_bridge/**/*.py",
    "experiments/run.py",
    "experiments/recording.py",
    "experiments/scoring.py",
)


@cache
def versions() -> dict[str, str | None]:
    """Each package's version, and under `code` a digest of our source, which changes between releases too."""
    root = Path(__file__).parents[1]
    sources = [path.read_text("utf-8") for pattern in SOURCES for path in sorted(root.glob(pattern))]
    return {package: _version(package) for package in PACKAGES} | {"code": digest(sources)}


def describe_inputs(scenario: Scenario, controllers: Iterable[str]) -> dict[str, str | None]:
    """A digest of each input, under the words that name it in a message."""
    inputs = {f"version of {name}": number for name, number in versions().items()}
    inputs["scenario"] = digest(scenario.model_dump(mode="json", exclude={"sumo": {"config"}}))
    if scenario.sumo is not None:
        files = {name: _file_digest(path) for name, path in model_files(scenario).items()}
        inputs["SUMO model"] = digest([scenario.sumo.config.name, files])
    for name in dict.fromkeys(controllers):
        if source := controller_source(name):
            inputs[f"source of {name}"] = _file_digest(source)
    return inputs


def model_files(scenario: Scenario) -> dict[str, Path]:
    """The files of an existing SUMO model, by their paths within its folder."""
    if scenario.sumo is None:
        return {}
    folder = scenario.sumo.config.parent
    return {path.relative_to(folder).as_posix(): path for path in sorted(folder.rglob("*")) if path.is_file()}


def controller_source(name: str) -> Path | None:
    """The file that defines a controller of the user's own."""
    if ":" not in name:
        return None
    file = getattr(sys.modules.get(controller_class(name).__module__), "__file__", None)
    return Path(file).resolve() if file else None


def digest(data: Any) -> str:
    return sha256(json.dumps(data).encode()).hexdigest()[:16]


def _file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return file_digest(file, sha256).hexdigest()[:16]


def _version(package: str) -> str | None:
    try:
        return version(package)
    except PackageNotFoundError:
        return None
