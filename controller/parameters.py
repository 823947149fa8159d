"""Checks of the numbers that users give to controllers and programs."""

from numbers import Real

from controller.errors import InputError

SearchSpace = dict[str, tuple[float, float]]
"""The range in which `tune` searches each parameter."""


def require_within(owner: object, **ranges: tuple[float, float]) -> None:
    for name, (low, high) in ranges.items():
        value = getattr(owner, name)
        if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
            raise InputError(f"{name} is {value!r}. Give a number from {low:g} to {high:g}.")
