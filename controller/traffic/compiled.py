"""Machine code for loops that numpy cannot speed up.

Loading it takes half a second, so import a module that uses it only where it is needed. Numba notices a
change to a function's own file alone, so a compiled function takes no constant or helper from another file.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """The code is kept beside the source, or else in the user's cache folder."""
    try:
        return cast(Function, njit(cache=True, error_model="numpy")(function))
    except RuntimeError:  # neither can be written to, so each process compiles it
        return cast(Function, njit(error_model="numpy")(function))
