"""Lets a scenario or a problem refer to its links and ramps in any letter case."""

from collections import defaultdict
from typing import Any

from networks.files.cell_values import fold
from networks.files.toml import keyword

_NAMING = ("links", "on_ramps", "off_ramps")
_HOLDING = (*_NAMING, "incidents", "demand")
_KEYED_BY_NAME = ("to", "flow_veh_h", "exit_share", "slowed_to_km_h")


def match_references(document: dict[str, Any]) -> dict[str, Any]:
    """Respells each reference, in place, as the one name that it can mean. The model checks the rest."""
    names: dict[str, set[str]] = defaultdict(set)
    for table in _tables(document, _NAMING):
        for key, name in table.items():
            if fold(key) == "name" and isinstance(name, str):
                names[keyword(name)].add(name)

    def meant(reference: str) -> str:
        alike = names.get(keyword(reference), set())
        return min(alike) if len(alike) == 1 else reference

    for table in _tables(document, _HOLDING):
        for key, value in table.items():
            if fold(key) == "link" and isinstance(value, str):
                table[key] = meant(value)
            elif fold(key) in _KEYED_BY_NAME and isinstance(value, dict):
                respelled = {meant(name): item for name, item in value.items()}
                table[key] = respelled if len(respelled) == len(value) else value
    return document


def _tables(document: dict[str, Any], keys: tuple[str, ...]) -> list[dict[str, Any]]:
    groups = [
        group for key, group in document.items() if fold(key) in keys and isinstance(group, dict | list)
    ]
    members = (
        member for group in groups for member in (group.values() if isinstance(group, dict) else group)
    )
    return [member for member in members if isinstance(member, dict)]
