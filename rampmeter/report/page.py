"""Writes the report of a results folder: one self-contained page, and its figures and tables as files."""

import gc
from base64 import b64encode
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from matplotlib.figure import Figure

from controller.errors import InputError, suggest
from networks.files.text import write_atomically
from rampmeter.analysis import verdicts
from rampmeter.analysis.comparison import MANY_SEEDS, Arm, Comparison, arm_of
from rampmeter.analysis.day_kinds import describe_day
from rampmeter.analysis.travel_times import TravelTimes, travel_times
from rampmeter.report import run_figures, study_figures
from rampmeter.report.day_tables import reliability
from rampmeter.report.drawing import FORMATS, NARROW_IN, View, house_style, render
from rampmeter.report.examples import MOST_RAMPS, USUAL_CORRIDORS, Examples, Focus, choose_examples
from rampmeter.report.latex import to_latex
from rampmeter.report.network_map import connector_ends, corridor_name, network_map
from rampmeter.report.tables import Table, build_tables
from rampmeter.report.travel_figure import travel_time_bands
from rampmeter.report.units import choose_units, clock_text, read_clock
from rampmeter.results.files import SUMMARY, StoredResults, read_json, read_results, write_csv
from rampmeter.runs import measures
from rampmeter.runs.settings import RunSettings
from rampmeter.studies.precision import stopping_note

SPEED_FIGURES = [f"speeds_{number + 1}" for number in range(max(MOST_RAMPS, USUAL_CORRIDORS))]
FIGURE_NAMES = (
    "sweep",
    "differences",
    "time_split",
    "travel_times",
    "map",
    *SPEED_FIGURES,
    "meters",
    "estimates",
    "diagrams",
)
PLANT_NAMES = {"sumo": "SUMO", "macro": "fast plant"}
_TEMPLATES = Environment(
    loader=FileSystemLoader(Path(__file__).parent), autoescape=True, undefined=StrictUndefined
)


@dataclass(frozen=True)
class Report:
    page: Path
    comparison: Comparison
    tables: dict[str, Table]


def write_report(folder: str | Path) -> Path:
    """Builds the report from the results stored in a folder, and returns its page."""
    return build_report(folder).page


def build_report(
    folder: str | Path,
    *,
    formats: Collection[str] = (),
    precision_percent: float = verdicts.DEFAULT_PRECISION_PERCENT,
    focus: Focus | None = None,
    units: str = "metric",
    clock: str | None = None,
) -> Report:
    """Writes a results folder's page, figures and tables, without simulating.

    Args:
        folder: One that `run`, `compare` or a `Study` wrote.
        formats: Any of `pdf` and `png`, in which to save the figures besides SVG.
        precision_percent: The half width, in percent of delay, for which more seeds are counted.
        focus: The seed, swept value, controllers and ramps to plot. Left out, they are chosen.
        units: `metric`, or `us` for miles and mph. CSV files stay metric.
        clock: The time of day at which the runs start, such as `06:30`, for the time axes. By default,
            the demand's `start`.
    """
    view = View(units=choose_units(units), clock_min=None if clock is None else read_clock(clock))
    for name in formats:
        if name not in FORMATS:
            raise InputError(f"--formats: '{name}' is unknown. {suggest(name, FORMATS)}")
    folder = Path(folder)
    stored = read_results(folder)
    _check_comparable(stored, folder)
    comparison = Comparison(stored.rows)
    examples = choose_examples(stored, comparison, focus or Focus())
    if view.clock_min is None and examples:
        view = replace(view, clock_min=_demand_clock(stored, examples))
    corridors = _corridors(stored, examples)
    driven = [(name, corridor) for name, corridor in corridors if corridor.departures.size]
    tables = build_tables(comparison, precision_percent, view.units)
    tables["reliability"] = reliability(comparison, driven, view.units)
    tables = _write_tables(folder / "tables", tables, stored.settings[0].plant)
    draw = partial(_draw, comparison, examples, corridors=[corridor for _, corridor in driven])
    page = _TEMPLATES.get_template("report.html").render(
        scenario=stored.scenario,
        settings=_describe_settings(stored),
        comparison=comparison,
        many_seeds=len(comparison.seeds) > MANY_SEEDS,
        reference=verdicts.spoken_name(comparison, comparison.controllers[0]),
        headlines=verdicts.headlines(comparison),
        verdicts=verdicts.verdicts(comparison),
        stopping=stopping_note(folder, len(stored.rows)),
        advice=verdicts.precision_advice(comparison, precision_percent),
        flags=verdicts.flags(comparison),
        tables=tables,
        examples=examples,
        day=describe_day(next(iter(examples.runs.values())).summary) if examples else "",
        undriven=[name for name, corridor in corridors if not corridor.departures.size],
        sampled=examples is not None and run_figures.has_sampled_speeds(examples),
        clock=None if view.clock_min is None else clock_text(view.clock_min),
        images=_write_figures(folder / "figures", draw, view, formats),
    )
    write_atomically(folder / "report.html", page)
    return Report(folder / "report.html", comparison, tables)


def _demand_clock(stored: StoredResults, examples: Examples) -> int | None:
    """The time of day at which the runs start, if their demands have one and agree."""
    demands = (stored.scenario.demand.get(settings.demand) for settings in stored.settings)
    start, *others = {demand.start if demand else None for demand in demands}
    return None if start is None or others else read_clock(start) + round(examples.span_s[0] / 60)


def _check_comparable(stored: StoredResults, folder: Path) -> None:
    """A mean is over runs that differ in their seed alone."""
    if len({settings.plant for settings in stored.settings}) > 1:
        raise InputError(
            f"{folder}: its runs are from different plants. Give each plant a folder of its own."
        )
    first: dict[Arm, RunSettings] = {}
    for row, settings in zip(stored.rows, stored.settings, strict=True):
        unseeded = settings.model_copy(update={"seed": 0})
        if first.setdefault(arm_of(row), unseeded) != unseeded:
            raise InputError(
                f"{folder}: its runs of {settings.controller} differ in more than their seed, as those of "
                "tune and calibrate do. Read its runs.csv, or name a folder that run or compare wrote."
            )


def _corridors(stored: StoredResults, examples: Examples | None) -> list[tuple[str, TravelTimes]]:
    """With their names. Connectors are left out."""
    if examples is None:
        return []
    layout = examples.layout
    connectors = connector_ends(layout, examples.successors)
    chains = [chain for n, chain in enumerate(layout["corridors"]) if n not in connectors]
    return [(corridor_name(layout, each.chain), each) for each in travel_times(stored, layout, chains)]


def _write_tables(folder: Path, tables: dict[str, Table], plant: str) -> dict[str, Table]:
    """Returns those that have rows, and removes any older files of the others. Each names its plant."""
    tables = {name: replace(one, title=f"{one.title} ({PLANT_NAMES[plant]})") for name, one in tables.items()}
    for name, table in tables.items():
        csv, tex = folder / f"{name}.csv", folder / f"{name}.tex"
        if table.rows:
            write_csv(csv, pd.DataFrame(table.records(), dtype=object).assign(plant=plant))
            write_atomically(tex, to_latex(table))
        else:
            csv.unlink(missing_ok=True)
            tex.unlink(missing_ok=True)
    return {name: table for name, table in tables.items() if table.rows}


def _draw(
    comparison: Comparison, examples: Examples | None, view: View, corridors: Sequence[TravelTimes] = ()
) -> Iterator[tuple[str, Figure]]:
    if examples is None:
        return
    if comparison.sweep_values:
        yield "sweep", study_figures.sweep_curves(comparison, view)
    if any(comparison.difference(*pair, comparison.lead) for pair in comparison.reference_pairs):
        yield "differences", study_figures.differences(comparison, view)
    if len(comparison.arms) > 1 and comparison.recorded(measures.TIME_PARTS):
        yield "time_split", study_figures.time_split(comparison, view)
    if plotted := [corridor for corridor in corridors if corridor.chain in examples.corridors]:
        yield "travel_times", travel_time_bands(examples, plotted, view)
    yield "map", network_map(examples, view)
    for name, chain in zip(SPEED_FIGURES, examples.corridors, strict=False):
        yield name, run_figures.time_space_speeds(examples, chain, view)
    yield "meters", run_figures.meters(examples, view)
    yield "estimates", run_figures.estimates(examples, view)
    yield "diagrams", run_figures.fundamental_diagrams(examples, view)


def _write_figures(
    folder: Path, draw: Callable[[View], Iterator[tuple[str, Figure]]], view: View, formats: Collection[str]
) -> dict[str, dict[str, str]]:
    """Returns each as data addresses, wide and narrow. No file is left showing older results."""
    old = {path for name in FIGURE_NAMES for kind in FORMATS if (path := folder / f"{name}.{kind}").exists()}
    kinds, images = {"svg", *formats, *(path.suffix[1:] for path in old)}, {}
    with house_style(), _collector_paused():
        for name, figure in draw(view):
            files = {kind: render(figure, kind) for kind in sorted(kinds, reverse=True)}
            for kind, content in files.items():
                write_atomically(folder / f"{name}.{kind}", content)
            images[name] = {"wide": _address(files["svg"])}
        for name, figure in draw(replace(view, width=NARROW_IN)):
            images[name]["narrow"] = _address(render(figure, "svg"))
    for path in old:
        if path.stem not in images:
            path.unlink()
    return images


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Figures are many small objects, and searching them for garbage slows drawing by about a quarter."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _address(svg: bytes) -> str:
    return f"data:image/svg+xml;base64,{b64encode(svg).decode()}"


def _describe_settings(stored: StoredResults) -> dict[str, str]:
    """Every value that each setting took, and the versions that ran."""
    taken: dict[str, dict[str, None]] = {}

    def note(values: dict[str, Any], prefix: str = "") -> None:
        for key, value in values.items():
            if value is not None and not isinstance(value, dict):
                taken.setdefault(prefix + key, {})[
                    f"{value:.12g}" if isinstance(value, float) else str(value)
                ] = None

    for settings, row in zip(stored.settings, stored.rows, strict=True):
        unreached = {row.get("sweep_key", "")} if row.get("sweep_value") is None else set()
        note(
            settings.model_dump(exclude={"seed", "gui", *unreached})
            | {"extras": ", ".join(settings.extras) or None}
        )
        note(settings.faults, "faults: ")
        parameters = stored.parameters(settings)
        note(parameters, f"{settings.controller}: ")
        note({"solver used": row.get("solver")})
    if any(settings.days == "mixed" for settings in stored.settings):
        odds = stored.scenario.days
        note(odds.model_dump(), "days: ")
        for part, kinds in (("weather", odds.weather), ("detectors", odds.detectors)):
            note({part: ", ".join(f"{name} {100 * kind.share:g}%" for name, kind in kinds.items())}, "days: ")
    # A folder's runs all come from the same versions.
    if summary := next((place / SUMMARY for place in stored.folders if (place / SUMMARY).exists()), None):
        note(read_json(summary, "versions")["versions"], "version: ")
    ordered = sorted(taken, key=lambda key: ": " in key)
    return {key: ", ".join(taken[key]) for key in ordered}
