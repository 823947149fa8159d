"""What `calibrate` and `tune` share: each runs a study, and writes a changed copy of the scenario."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Option

from controller.errors import InputError

Jobs = Annotated[int | None, Option(min=1, help="Runs at a time. By default, one for each core.")]


def announce(line: str) -> None:
    print(line, file=sys.stderr)


def scenario_target(source: Path, folder: Path) -> Path:
    """The file to write. Only the same command's earlier output is overwritten."""
    target = folder / "scenario.toml"
    if target.exists() and (target.samefile(source) or not (folder / "settings.json").exists()):
        raise InputError(f"{target} would be overwritten. Choose another --out.")
    return target
