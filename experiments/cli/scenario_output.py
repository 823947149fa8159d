"""What `calibrate` and `tune` share: each runs a study, and writes a changed copy of the scenario."""

from pathlib import Path

from controller.errors import InputError
from experiments.result_files import PLAN, read_results
from experiments.result_folders import FolderTaken
from networks.scenario import Scenario
from networks.scenario_files import save_scenario
from networks.text_files import set_aside


def scenario_target(source: Path, folder: Path, purpose: str) -> Path:
    """The file to write, in a folder that holds no runs but those labelled with this `purpose`."""
    target = folder / "scenario.toml"
    rows = read_results(folder).rows if (folder / PLAN).exists() else []
    purposes = {row.get("purpose", "another command") for row in rows if "error" not in row}
    if target.exists() and (target.samefile(source) or not purposes):
        raise InputError(f"{target} would be overwritten. Choose another --out.")
    if others := purposes - {purpose}:
        raise FolderTaken(folder, f"holds the results of {min(others)}")
    return target


def write_scenario(scenario: Scenario, target: Path, source: Path) -> None:
    """An earlier file that differs is kept: it came from other options, or the user edited it."""
    draft = target.with_name(f".{target.name}.new")
    save_scenario(scenario, draft, like=source)
    if target.exists() and target.read_bytes() != draft.read_bytes():
        print(f"The earlier scenario is kept as {set_aside(target)}.")
    draft.replace(target)
    print(f"Scenario: {target}")
