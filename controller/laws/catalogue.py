"""Finds controllers by name, and builds them."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from controller.diagram import Array
from controller.errors import InputError, suggest
from controller.interface import Controller, Estimate, RateLimits
from controller.laws.user_code import load_source
from controller.parameters import DEFAULT_CONFIDENCE
from controller.road import Road

CONTROLLERS = {
    "none": "controller.laws.catalogue:NoControl",
    "fixed": "controller.laws.fixed:FixedRate",
    "alinea": "controller.laws.alinea:Alinea",
    "pi-alinea": "controller.laws.alinea:PiAlinea",
    "ff-alinea": "controller.laws.ff_alinea:FeedForwardAlinea",
    "metaline": "controller.laws.metaline:Metaline",
    "hero": "controller.laws.hero:Hero",
    "iris": "controller.laws.iris:Iris",
    "nominal": "controller.laws.robust:NominalMetering",
    "nominal-margin": "controller.laws.robust:NominalMarginMetering",
    "robust": "controller.laws.robust:RobustMetering",
    "robust-density": "controller.laws.predictive:Robust",
    "robust-paper": "controller.laws.predictive:RobustPaper",
}
# What these names meant in release 0.1, and still do when they are given a parameter that only this law has.
DENSITY_LAWS = {
    "nominal": "controller.laws.predictive:Nominal",
    "nominal-margin": "controller.laws.predictive:NominalMargin",
    "robust": "controller.laws.predictive:Robust",
}
DENSITY_PARAMETERS = frozenset(
    {"method", "tail", "draws", "seed", "ramp_weight", "least_cut_veh_h"}
    | {"set_point", "strain_gain", "correction_gain"}
)


class NoControl:
    """Every meter rests in green."""

    def __init__(self, road: Road) -> None:
        pass

    def rates(self, estimate: Estimate, limits: RateLimits) -> Array:
        return limits.highest


def density_parameters(name: str, parameters: Iterable[str] = DENSITY_PARAMETERS) -> list[str]:
    """Those of the parameters that turn this name into its density law."""
    return sorted(DENSITY_PARAMETERS.intersection(parameters)) if name.casefold() in DENSITY_LAWS else []


def controller_class(name: str, parameters: Iterable[str] = ()) -> type:
    """The class of a built-in name, `module:Class` or `file.py:Class`, when it is given these parameters."""
    known = DENSITY_LAWS if density_parameters(name, parameters) else CONTROLLERS
    source, _, class_name = known.get(name.casefold(), name).rpartition(":")
    if not source:
        raise InputError(
            f"controller: '{name}' is unknown. {suggest(name, CONTROLLERS)} Name your own as file.py:Class."
        )
    try:
        module = load_source(source)
    except Exception as error:
        raise InputError(f"controller: cannot load '{source}': {type(error).__name__}: {error}") from error
    classes = {
        key: value
        for key, value in vars(module).items()
        if isinstance(value, type) and hasattr(value, "rates")
    }
    if class_name not in classes:
        raise InputError(
            f"controller: '{source}' has no class '{class_name}' with a `rates` method. "
            f"{suggest(class_name, classes)}"
        )
    return classes[class_name]


def parameter_names(name: str) -> list[str]:
    return [*_arguments(controller_class(name)), *density_parameters(name)]


def _arguments(kind: type) -> list[str]:
    return list(inspect.signature(kind).parameters)[1:]


def settle_parameters(
    name: str, tuned: Mapping[str, Any], given: Mapping[str, Any], /, **asked: Any
) -> dict[str, Any]:
    """The one order of precedence: a given parameter, an option that was asked for, the scenario's table.

    An option of None was not asked for. `make_controller` fills in what none of the three names.
    """
    changes_law = density_parameters(name, given) and not density_parameters(name, tuned)
    if changes_law and tuned.keys() - set(_arguments(controller_class(name, given))):
        tuned = {}  # they were tuned for the other law
    overruled = {key: value for key, value in asked.items() if key in tuned and value is not None}
    return {**tuned, **overruled, **given}


def controller_for(
    controller: str | type | Controller,
    road: Road,
    find_table: Callable[[str, Mapping[str, Any]], Mapping[str, Any]],
    parameters: Mapping[str, Any],
    *,
    seed: int,
    **asked: Any,
) -> Controller:
    """From a name, a class or an object. `find_table` gives a name's parameters in the scenario."""
    asked = {key: value for key, value in asked.items() if value is not None}
    if isinstance(controller, str):
        name = controller if ":" in controller else controller.casefold()
        settled = settle_parameters(name, find_table(name, {}), parameters, **asked)
        return make_controller(name, road, settled, seed=seed, **asked)
    if not hasattr(controller, "rates"):
        raise InputError(f"controller: {controller!r} has no method rates(estimate, limits). Add one.")
    if not isinstance(controller, type):
        return controller
    known = inspect.signature(controller).parameters
    return controller(road, **{key: asked[key] for key in asked if key in known} | dict(parameters))


def release(controller: Controller) -> None:
    """Lets a controller give back what it holds, such as a solver's licence."""
    close = getattr(controller, "close", None)
    # One that takes arguments means something else, such as closing a ramp.
    if callable(close) and not inspect.signature(close).parameters:
        close()


def make_controller(
    name: str,
    road: Road,
    parameters: Mapping[str, Any],
    *,
    confidence: float = DEFAULT_CONFIDENCE,
    solver: str = "auto",
    seed: int = 0,
) -> Controller:
    """Builds a controller. The last three arguments reach it only if it has a parameter of that name.

    Args:
        name: A built-in name, `file.py:Class` or `module:Class`.
        road: The road to meter.
        parameters: Its own. They outrank the arguments below.
        confidence: The probability with which each chance constraint holds.
        solver: `auto`, `gurobi` or `highs`.
        seed: Decides a built-in controller's random draws.
    """
    check_parameters(name, parameters)
    kind = controller_class(name, parameters)
    offered: dict[str, Any] = {"confidence": confidence, "solver": solver}
    if name.casefold() in CONTROLLERS:  # in a user's controller, `seed` keeps the default that they chose
        offered["seed"] = seed
    shared = {key: value for key, value in offered.items() if key in _arguments(kind)}
    try:
        return kind(road, **{**shared, **parameters})
    except TypeError as error:
        raise InputError(f"controller '{name}' cannot be built from {dict(parameters)}: {error}.") from error


def check_parameters(name: str, parameters: Mapping[str, Any]) -> None:
    known = parameter_names(name)
    for key in parameters:
        if key not in known:
            raise InputError(f"controller '{name}' has no parameter '{key}'. {suggest(key, known)}")
        if (old := density_parameters(name, parameters)) and key not in _arguments(
            controller_class(name, old)
        ):
            raise InputError(
                f"controller '{name}': {old[0]} belongs to the law of release 0.1, which has no {key}. "
                f"Remove one of the two, from --set or from the scenario's [controllers]."
            )


def law_notes(name: str, controller: Controller) -> list[str]:
    """Says so if a name did not bring its usual law."""
    kind = type(controller)
    if DENSITY_LAWS.get(name) != f"{kind.__module__}:{kind.__name__}":
        return []
    return [
        f"This is the `{name}` of release 0.1, which hedges density alone: one of its parameters was set. "
        f"For today's law, remove {', '.join(density_parameters(name))} from --set and the scenario."
    ]
