"""The options that several commands share."""

import inspect
import json
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Option

from controller.errors import InputError
from controller.parameters import DEFAULT_CONFIDENCE

# Written out, since the catalogue would load NumPy for --help.
CONTROLLER_NAMES = (
    "none, fixed, alinea, pi-alinea, ff-alinea, metaline, hero, iris, nominal, nominal-margin, robust, "
    "robust-density, robust-paper, or your own as file.py:Class or module:Class"
)

ScenarioName = Annotated[
    str, Argument(metavar="SCENARIO", help="i880, ca92_101, or a scenario's TOML file or folder.")
]
Controller = Annotated[str, Option(help=f"One of {CONTROLLER_NAMES}.")]
Out = Annotated[Path, Option(help="The folder for the results.")]
OptionalOut = Annotated[Path | None, Option(help="The folder for the results. By default, one in out/.")]
Seed = Annotated[int, Option(min=0, max=2**31 - 1, help="Decides the arrivals and the drivers.")]
Demand = Annotated[str, Option(help="One of the scenario's demands, such as peak or paper.")]
DemandScale = Annotated[float, Option(min=0.01, max=10, help="Multiplies every flow.")]
Days = Annotated[
    str, Option(help="fixed, or mixed: each seed draws its demand, weather, incident and detectors' state.")
]
Detectors = Annotated[str, Option(help="clean, or degraded: noisy and biased, with some loops failing.")]
FaultLevels = Annotated[
    list[str] | None,
    Option("--fault", metavar="KEY=VALUE", help="A level of detector faults, such as dead=0.2."),
]
Confidence = Annotated[float, Option(help="The probability with which each chance constraint holds.")]
Solver = Annotated[str, Option(help="auto, gurobi or highs.")]
Backend = Annotated[str, Option(help="libsumo or traci.")]
Gui = Annotated[bool, Option("--gui", help="Show the run in sumo-gui.")]
End = Annotated[
    float | None, Option("--end", metavar="SECONDS", help="Stop then, instead of when all have arrived.")
]
Assignments = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="A controller's parameter.")
]
Jobs = Annotated[int | None, Option(min=1, help="Runs at a time. By default, one for each core.")]

# The options that set a field of a run or a study, each with the default that --help shows.
SETTINGS: dict[str, tuple[Any, Any]] = {
    "controller": (Controller, "robust"),
    "controllers": (
        Annotated[str, Option(help=f"Separated by commas, the reference first. Any of {CONTROLLER_NAMES}.")],
        "none,alinea,nominal,robust",
    ),
    "seed": (Seed, 1),
    "seeds": (Annotated[int, Option(min=1, max=1000, help="How many seeds each controller runs.")], 10),
    "first_seed": (Annotated[int, Option(min=0, help="The other seeds follow it.")], 1),
    "precision": (
        Annotated[
            float | None,
            Option(
                metavar="PERCENT",
                help="Add seeds until every difference in delay is known this closely. "
                "It starts with --seeds, which is then 50 by default.",
            ),
        ],
        None,
    ),
    "max_seeds": (Annotated[int, Option(help="The budget of seeds for --precision.")], 200),
    "plant": (Annotated[str, Option(help="sumo, or macro: a fast plant, for searching.")], "sumo"),
    "demand": (Demand, "peak"),
    "demand_scale": (DemandScale, 1.0),
    "days": (Days, "fixed"),
    "detectors": (Detectors, "clean"),
    "faults": (FaultLevels, None),
    "confidence": (Confidence, DEFAULT_CONFIDENCE),
    "solver": (Solver, "auto"),
    "backend": (Backend, "libsumo"),
    "gui": (Gui, False),
    "end_s": (End, None),
    "warm_up_s": (
        Annotated[float, Option("--warm-up", metavar="SECONDS", help="Leave the start out of the measures.")],
        0.0,
    ),
    "extras": (
        Annotated[str, Option(help="Also measure emissions, safety, or both: emissions,safety. Slower.")],
        "",
    ),
    "parameters": (Assignments, None),
    "sweep": (
        Annotated[
            list[str] | None,
            Option(
                metavar="KEY=A,B,C",
                help="Repeat at each value of confidence, demand_scale, days, detectors, a fault "
                "or a parameter.",
            ),
        ],
        None,
    ),
}
CONDITIONS = ("demand", "days", "detectors", "faults", "end_s", "warm_up_s", "parameters")
"""Those that every command with a controller takes."""
SHARED_SETTINGS = (*CONDITIONS, "demand_scale", "confidence", "solver", "backend", "gui", "extras", "plant")
"""Those that `run` and `compare` both take."""

NOT_SETTINGS = ("scenario", "out", "jobs", "scheduler")
RANGE = "KEY=LOW,HIGH"


Command = Callable[..., None]


def with_settings(*names: str) -> Callable[[Command], Command]:
    """Adds these `SETTINGS` to a command's options. Its first argument receives those that were typed."""

    def decorate(command: Command) -> Command:
        @wraps(command)
        def typer_command(context: Context, **values: Any) -> None:
            typed = {name: value for name, value in given_options(context).items() if name in names}
            command(typed, **{name: value for name, value in values.items() if name not in names})

        first, *own = inspect.signature(command).parameters.values()
        added = [
            inspect.Parameter(name, first.KEYWORD_ONLY, annotation=annotation, default=default)
            for name, (annotation, default) in SETTINGS.items()
            if name in names
        ]
        parameters = [first.replace(name="context", annotation=Context), *own, *added]
        typer_command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        typer_command.__annotations__ = {one.name: one.annotation for one in parameters}
        return typer_command

    return decorate


def search_ranges(assignments: list[str] | None) -> dict[str, Any]:
    return {key: _range(key, text) for key, text in _pairs(assignments or [], "--search", RANGE)}


def given_options(context: Context) -> dict[str, Any]:
    """The settings that were typed, named as in a study file. Those left out must not override one."""
    given = {
        name: value
        for name, value in context.params.items()
        if name not in NOT_SETTINGS and getattr(context.get_parameter_source(name), "name", "") != "DEFAULT"
    }
    for name, option in (("parameters", "--set"), ("faults", "--fault")):
        if name in given:
            given[name] = {key: _value(text) for key, text in _pairs(given[name], option, "KEY=VALUE")}
    if "sweep" in given:
        pairs = _pairs(given["sweep"], "--sweep", "KEY=A,B,C")
        given["sweep"] = {
            key: [_value(part) for part in text.split(",") if part.strip()] for key, text in pairs
        }
    if "search" in given:
        given["search"] = search_ranges(given["search"])
    return given


def _range(key: str, text: str) -> tuple[float, ...]:
    try:
        return tuple(map(float, text.split(",")))
    except ValueError:
        raise InputError(f"--search {key}={text}: write it as {RANGE}, with two numbers.") from None


def _pairs(assignments: list[str], option: str, form: str) -> list[tuple[str, str]]:
    pairs = {}
    for assignment in assignments:
        key, _, text = (part.strip() for part in assignment.partition("="))
        if not key or not text:
            raise InputError(f"{option} {assignment}: write it as {form}.")
        if key in pairs:
            raise InputError(f"{option}: {key} is given twice. Remove one.")
        pairs[key] = text
    return list(pairs.items())


def _value(text: str) -> Any:
    for read in (json.loads, float):  # JSON alone would refuse .5
        with suppress(ValueError):
            return read(text)
    return {"true": True, "false": False}.get(text.strip().casefold(), text.strip())
