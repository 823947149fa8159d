"""Writes api.md from the docstrings. Run from the repository's root: python -m docs.write_api"""

import ast
import inspect
import re
import textwrap
from enum import Enum
from itertools import pairwise
from pathlib import Path
from typing import Any

import rampmeter

PAGE = Path(__file__).with_name("api.md")
INTRODUCTION = """# The Python API

<!-- Written by `python -m docs.write_api` from the docstrings. Change those, not this page. -->

`import rampmeter` gives every name below. Units are SI unless a name says otherwise, and the
[glossary](glossary.md) explains the terms. [Running studies](studies.md#from-python) and
[The plugin](plugin.md) have examples. A program written against one release keeps working in later ones,
with its old import paths.

We also install the packages `controller`, `networks` and `sumo_bridge`. If a module beside your script has
one of those names, `import rampmeter` says which file to rename.
"""
SECTIONS = {
    "Runs and studies": "run_scenario RunSettings RunResult Study load_study run_batch read_results "
    "StoredResults build_report",
    "Scenarios": "load_scenario save_scenario Scenario import_model Hints calibrate fit_macro",
    "Corridors from detector data": "make_corridor Corridor validate_scenario Validation",
    "Tuning": "tune_controller Tuning",
    "Your own script": "RampMetering Decision",
    "Controllers": "Controller make_controller Estimate RateLimits Readings Array",
    "Learned policies": "Policy AgentView",
    "The road": "make_road Road Link Diagram OnRamp OffRamp Station Bottleneck",
    "Your own loop or plant": "ControlLoop build_site SumoPlant run_plant Plant Evidence Snapshot RunTruth "
    "Trips",
    "Open-loop problems": "load_problem solve_problem replay PAPER_CASES reproduce",
    "PeMS data": "PemsData Selection station_statistics write_problem write_demand",
    "Errors": "InputError RunError",
}
DESCRIBED_HERE = {
    "Array": "The type of a NumPy array of floats, for annotations.",
    "PAPER_CASES": "The folder that holds the paper's three programs as [problem files](problems.md).",
    "Scenario": "A road and its demand. Its fields are the keys of a [scenario file](scenarios.md).",
}
# Python or SUMO calls these, not users.
CALLBACKS = {"step", "cleanUp"}


def documented(value: Any) -> tuple[str, dict[str, str]]:
    """A docstring's prose, and what its Args say of each argument."""
    prose, _, listed = (inspect.getdoc(value) or "").partition("\n\nArgs:\n")
    entries = re.findall(r"(?ms)^    (\w+): (.*?)(?=^    \w+: |\Z)", listed)
    return prose, {name: " ".join(text.split()) for name, text in entries}


def _defaults(value: Any) -> dict[str, str]:
    fields = getattr(value, "model_fields", {})
    try:
        given = {name: one.default for name, one in inspect.signature(value).parameters.items()}
    except ValueError:
        return {}
    given |= {name: one.default for name, one in fields.items() if not one.is_required()}
    plain = (str, int, float, tuple, list, dict, type(None))
    return {name: f"`{default!r}`" for name, default in given.items() if isinstance(default, plain)}


def _table(headings: list[str], rows: list[list[str]]) -> list[str]:
    lines = [headings, ["---"] * len(headings), *rows]
    return ["\n".join(f"| {' | '.join(line)} |" for line in lines)] if rows else []


def _callable(value: Any) -> list[str]:
    prose, arguments = documented(value)
    defaults = _defaults(value)
    rows = [[f"`{name}`", defaults.get(name, ""), text] for name, text in arguments.items()]
    return [prose, *_table(["Argument", "Default", "Meaning"], rows)]


def _members(kind: type) -> list[str]:
    """Fields and properties in a table, then methods."""
    body = ast.parse(textwrap.dedent(inspect.getsource(kind))).body[0].body  # type: ignore[attr-defined]
    fields, methods = [], []
    for node, following in pairwise([*body, None]):
        if isinstance(node, ast.FunctionDef):
            if node.name.startswith("_") or node.name in CALLBACKS or not (text := ast.get_docstring(node)):
                continue
            if not inspect.isroutine(method := getattr(kind, node.name)) or hasattr(method, "attrname"):
                fields.append([f"`{node.name}`", " ".join(text.split())])
                continue
            names = ", ".join(name for name in inspect.signature(method).parameters if name != "self")
            methods += [f"#### {kind.__name__}.{node.name}({names})", *_callable(method)]
        elif isinstance(node, ast.AnnAssign) or (isinstance(node, ast.Assign) and issubclass(kind, Enum)):
            name = ast.unparse(node.target if isinstance(node, ast.AnnAssign) else node.targets[0])
            text = following.value.value if isinstance(following, ast.Expr) else ""  # type: ignore[attr-defined]
            if name not in documented(kind)[1]:
                fields.append([f"`{name}`", " ".join(text.split())])
    return [*_table(["Field", "Meaning"], fields), *methods]


def _entry(name: str) -> list[str]:
    if name in DESCRIBED_HERE:
        return [f"### {name}", DESCRIBED_HERE[name]]
    value = getattr(rampmeter, name)
    return [f"### {name}", *_callable(value), *(_members(value) if isinstance(value, type) else ())]


def page() -> str:
    parts = [INTRODUCTION.strip()]
    for title, names in SECTIONS.items():
        parts += [f"## {title}", *(part for name in names.split() for part in _entry(name))]
    return "\n\n".join(filter(None, parts)) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
