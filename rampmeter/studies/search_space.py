"""The ranges that `tune` searches, as a unit cube, and where in it to look next."""

import inspect
import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.stats import qmc

from controller.diagram import Array
from controller.errors import InputError
from controller.laws.catalogue import check_parameters, controller_class
from controller.parameters import SearchSpace
from rampmeter.runs.settings import RunSettings

# A range whose ends are this far apart is searched by ratio.
WIDE_RANGE = 3.0
LARGEST_END = 1e12
# The share of a range, at either end, that counts as its edge.
EDGE = 0.1
# Each proposal is the most promising of so many draws. More would make a whole field alike.
DRAWS = 6


@dataclass(frozen=True)
class Axis:
    """One parameter, or one ramp's value of it."""

    name: str
    low: float
    high: float
    whole: bool

    @property
    def by_ratio(self) -> bool:
        return self.low > 0 and self.high > WIDE_RANGE * self.low

    def value(self, share: float) -> float:
        low, high = self.low, self.high
        exact = low * (high / low) ** share if self.by_ratio else low + (high - low) * share
        if self.whole:
            return min(max(round(exact), math.ceil(low)), math.floor(high))
        # Three digits, and more where a range is narrow for its size.
        digits = 3 + max(0, round(math.log10(max(-low, high) / (high - low)) - 0.2))
        return float(min(max(float(f"{exact:.{digits}g}"), low), high))

    def share(self, value: float) -> float:
        if self.by_ratio:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)


class Space:
    """The given ranges, or else the controller's own for the parameters that are not held."""

    def __init__(self, settings: RunSettings, ranges: Mapping[str, tuple[float, float]] | None, ramps: int):
        kind, self.held = (
            controller_class(settings.controller, [*settings.parameters, *(ranges or ())]),
            settings.parameters,
        )
        known, self.axes = inspect.signature(kind).parameters, list[Axis]()
        for name, (low, high) in _checked_ranges(settings, dict(ranges or {})).items():
            axis = Axis(name, low, high, known[name].annotation in (int, "int"))
            if axis.whole and math.ceil(low) > high:
                raise InputError(f"{name} takes whole numbers, and {low:g} to {high:g} has none. Widen it.")
            self.axes += [axis] * (ramps if name in getattr(kind, "per_ramp", ()) else 1)

    def parameters(self, point: Array) -> dict[str, Any]:
        values: dict[str, list[float]] = {}
        for axis, share in zip(self.axes, point, strict=True):
            values.setdefault(axis.name, []).append(axis.value(float(share)))
        return {name: own if len(own) > 1 else own[0] for name, own in values.items()} | self.held

    def point(self, parameters: dict[str, Any]) -> Array:
        """Of what `parameters` returned."""
        values = np.hstack([parameters[name] for name in dict.fromkeys(axis.name for axis in self.axes)])
        return np.clip([axis.share(value) for axis, value in zip(self.axes, values, strict=True)], 0, 1)

    def at_edge(self, parameters: dict[str, Any]) -> list[Axis]:
        if parameters == self.held:
            return []
        shares = zip(self.axes, self.point(parameters), strict=True)
        return list(dict.fromkeys(axis for axis, share in shares if min(share, 1 - share) < EDGE))

    def near_ends(self) -> list[dict[str, Any]]:
        """Each parameter just within each end of its range, with the others in the middle."""
        names = np.array([axis.name for axis in self.axes])
        return [
            self.parameters(np.where(names == name, end, 0.5))
            for name in dict.fromkeys(names)
            for end in (0.001, 0.999)
        ]

    def spread(self, count: int, seed: int) -> list[dict[str, Any]]:
        """A Latin hypercube."""
        return list(map(self.parameters, qmc.LatinHypercube(len(self.axes), seed=seed).random(count)))

    def propose(
        self, losses: list[tuple[dict[str, Any], float]], count: int, seed: int
    ) -> list[dict[str, Any]]:
        """By Optuna's tree-structured Parzen estimator. The same arguments give the same proposals."""
        import optuna  # slow to load, and a small search has no use for it

        cube: dict[str, Any] = {
            str(index): optuna.distributions.FloatDistribution(0, 1) for index in range(len(self.axes))
        }
        verbosity = optuna.logging.get_verbosity()
        optuna.logging.set_verbosity(optuna.logging.WARNING)
        try:
            with warnings.catch_warnings(action="ignore", category=optuna.exceptions.ExperimentalWarning):
                sampler = optuna.samplers.TPESampler(
                    n_startup_trials=0,
                    multivariate=True,
                    constant_liar=False,
                    seed=seed,
                    n_ei_candidates=DRAWS,
                )
            study = optuna.create_study(sampler=sampler)
        finally:
            optuna.logging.set_verbosity(verbosity)
        for parameters, loss in losses:
            shares = dict(zip(cube, self.point(parameters).tolist(), strict=True))
            study.add_trial(optuna.trial.create_trial(params=shares, distributions=cube, value=loss))
        trials = (study.ask(cube).params for _ in range(count))
        return [self.parameters(np.array([trial[name] for name in cube])) for trial in trials]

    def centre(self, several: list[dict[str, Any]]) -> dict[str, Any]:
        return self.parameters(np.mean([self.point(parameters) for parameters in several], axis=0))


def _checked_ranges(settings: RunSettings, ranges: SearchSpace) -> SearchSpace:
    source = "--search" if ranges else f"search_space of '{settings.controller}'"
    if held := ranges.keys() & settings.parameters.keys():
        raise InputError(f"--search: {min(held)} is also held by --set. Remove one of the two.")
    space = ranges or getattr(controller_class(settings.controller, settings.parameters), "search_space", {})
    if not isinstance(space, Mapping):
        raise InputError(f'{source}: write it as {{"name": (low, high)}}.')
    for name, ends in space.items():
        if not _is_range(ends):
            raise InputError(f"{source}: {name} is {ends!r}. Give two numbers, the lower first.")
    space = {name: ends for name, ends in space.items() if name not in settings.parameters}
    if not space:
        raise InputError(
            f"controller '{settings.controller}' has nothing to tune. Give ranges as --search KEY=LOW,HIGH."
        )
    check_parameters(settings.controller, space)
    return space


def _is_range(ends: Any) -> bool:
    try:
        low, high = ends
        return bool(-LARGEST_END < low < high < LARGEST_END)
    except (TypeError, ValueError):
        return False
