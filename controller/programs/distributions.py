"""Gives normal draws the shape of any continuous scipy.stats distribution, at their own mean and spread."""

import warnings
from collections.abc import Mapping

import numpy as np

from controller.diagram import Array
from controller.errors import InputError, suggest

# Quantiles are tabulated at these normal scores, since scipy finds some of them by a slow search.
SCORES = np.linspace(-5, 5, 401)

# The shape at which a distribution that starts at zero has a given ratio of deviation to mean.
_SHAPE_FROM_ZERO = {
    "lognorm": lambda ratio: {"s": np.sqrt(np.log1p(ratio**2))},
    "gamma": lambda ratio: {"a": ratio**-2.0},
}


def standard_quantiles(
    name: str, shape: Mapping[str, float], mean: Array, std: Array, quantity: str = "density"
) -> Array:
    """Each item's quantiles at SCORES, in standard deviations from its mean, as [item, score].

    `quantity` begins the keys that messages name.
    """
    from scipy import stats

    family = getattr(stats, name, None)
    if not isinstance(family, stats.rv_continuous):
        known = [key for key, value in vars(stats).items() if isinstance(value, stats.rv_continuous)]
        # The nearest spelling to "weibull" is that of the double Weibull, which nobody means.
        known = [key for key in known if key.startswith(f"{name}_")] or known
        raise InputError(f"'{name}' is no continuous distribution of scipy.stats. {suggest(name, known)}")
    needed = family.shapes.split(", ") if family.shapes else []
    if not shape and name in _SHAPE_FROM_ZERO:
        if np.any((mean == 0) & (std > 0)):
            raise InputError(f"'{name}' cannot vary about a mean of 0. Raise density_mean.")
        ratio = np.divide(std, mean, out=np.ones_like(std), where=std > 0)
        shape = _SHAPE_FROM_ZERO[name](np.maximum(ratio, 1e-4)[:, None])
    if set(shape) != set(needed):
        cure = f"Give {quantity}_shape the keys {', '.join(needed)}" if needed else f"Remove {quantity}_shape"
        raise InputError(f"{cure} for '{name}'. Its place and scale come from the mean and {quantity}_std.")
    with warnings.catch_warnings(action="ignore"):
        try:
            centre, variance = family.stats(**shape)
            quantiles = (family.ppf(stats.norm.cdf(SCORES), **shape) - centre) / np.sqrt(variance)
        except (ArithmeticError, RuntimeError, TypeError, ValueError):
            variance = quantiles = np.nan
    if not (np.isfinite(variance).all() and np.isfinite(quantiles).all()):
        raise InputError(f"'{name}' has no finite mean and deviation here. Change it, or {quantity}_shape.")
    return np.broadcast_to(quantiles, (len(mean), len(SCORES)))


def reshaped(draws: Array, quantiles: Array, mean: Array, std: Array) -> Array:
    """Moves normal draws [sample, segment] to the same ranks of `quantiles`: a Gaussian copula."""
    scores = (draws - mean) / np.where(std > 0, std, 1)
    shaped = [np.interp(column, SCORES, row) for column, row in zip(scores.T, quantiles, strict=True)]
    return mean + std * np.transpose(shaped)
