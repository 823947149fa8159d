"""Finds and reads scenario files."""

from pathlib import Path

from controller.errors import InputError, suggest
from networks.scenario import Scenario
from networks.toml_files import load_toml, validate

BUNDLED = {path.stem: path for path in sorted((Path(__file__).parent / "bundled").glob("*.toml"))}


def scenario_path(name: str | Path) -> Path:
    """The file of a bundled scenario's name, of a path, or in a folder."""
    if isinstance(name, str) and name.casefold() in BUNDLED:
        return BUNDLED[name.casefold()]
    path = Path(name) / "scenario.toml" if Path(name).is_dir() else Path(name)
    if path.suffix.casefold() == ".sumocfg":
        raise InputError(f"{path} is a SUMO configuration. Name it under [sumo] in a scenario file.")
    if not path.is_file():
        raise InputError(f"{path}: no such file or bundled scenario. {suggest(str(name), BUNDLED)}")
    return path


def load_scenario(name: str | Path) -> Scenario:
    """A checked scenario, with its paths made absolute."""
    path = scenario_path(name)
    scenario = load_toml(Scenario, path)
    table = scenario.model_dump(exclude_unset=True)
    table.setdefault("name", path.stem)
    folder = path.resolve().parent
    if scenario.sumo is not None:
        table["sumo"]["config"] = config = folder / scenario.sumo.config
        if not config.is_file():
            raise InputError(f"{path}: sumo.config: {config} does not exist. Correct the path.")
    return validate(Scenario, table, path)
