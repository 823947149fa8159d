"""Imports a SUMO model into a folder: its copy, a scenario file, a map and a first calibration."""

from itertools import count
from pathlib import Path
from typing import Any

import tomlkit

from experiments.import_map import draw_import_map
from networks.importing.importer import Imported
from networks.scenario_files import save_scenario
from networks.text_files import read_text, write_atomically

SCENARIO_FILE = "scenario.toml"
MAP_FILE = "map.png"

_HEADER = """\
# Written by `rampmeter import`, and yours to edit. map.png shows these links and ramps.
# The network and demand are those of the copy in model/. Import again after changing your own.
"""


def write_import(imported: Imported, folder: Path) -> Path | None:
    """Writes the scenario file and the map. Returns the new name of a scenario file that was in the way."""
    path, kept = folder / SCENARIO_FILE, None
    if path.exists():
        names = (path.with_suffix(f".old{number}.toml") for number in count(1))
        kept = path.rename(next(name for name in names if not name.exists()))
    save_scenario(imported.scenario, path)
    write_atomically(path, _HEADER + _with_inline_tables(read_text(path)))
    draw_import_map(imported, folder / MAP_FILE)
    return kept


def _with_inline_tables(text: str) -> str:
    """A key added below a [links.to] heading would land in that table, so a link has no headings."""
    document = tomlkit.parse(text).unwrap()
    for link in document["links"]:
        link["to"] = _inline(link["to"])
        if "stations" in link:
            stations = tomlkit.array()
            stations.extend(map(_inline, link["stations"]))
            link["stations"] = stations
    return tomlkit.dumps(document)


def _inline(values: dict[str, Any]) -> Any:
    table = tomlkit.inline_table()
    table.update(values)
    return table
