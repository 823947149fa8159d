"""Means and smoothing over intervals, which are the first axis. Each passes over missing values."""

import warnings
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter1d

from controller.diagram import Array
from networks.corridors.measurements import INTERVAL_S, ratio

LONGEST_GAP_S = 1800
"""That is bridged in a detector's counts."""


def mean(values: Array, axis: int | None = 0) -> Array:
    known = np.isfinite(values)
    return ratio(np.where(known, values, 0).sum(axis), np.asarray(known.sum(axis), float))


def median(values: Array | Sequence[Array]) -> Array:
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of columns that are all NaN
        return np.asarray(np.nanmedian(values, axis=0))


def blocks(values: Array, seconds: int) -> Array:
    """The means of whole blocks of time. One that lacks over a quarter of its values is NaN."""
    size = seconds // INTERVAL_S
    cut = values[: len(values) // size * size].reshape(-1, size, *values.shape[1:])
    return np.where(np.isfinite(cut).mean(axis=1) >= 0.75, mean(cut, axis=1), np.nan)


def smoothed(values: Array, spread_s: float) -> Array:
    """By a normal curve. Missing values stay so."""
    known = np.isfinite(values)
    total, weight = (
        gaussian_filter1d(part, spread_s / INTERVAL_S, axis=0, mode="constant")
        for part in (np.where(known, values, 0.0), known.astype(float))
    )
    return np.where(known, ratio(total, weight), np.nan)


def bridged(values: Array, longest_s: float = np.inf) -> Array:
    """With straight lines across each column's gaps, but for longer ones. A column with no value stays so."""
    filled, steps = values.copy(), np.arange(len(values))
    for column in filled.T:
        if (known := np.isfinite(column)).any():
            column[:] = np.interp(steps, steps[known], column[known])
            for first, end in runs_of(~known):
                if (end - first) * INTERVAL_S > longest_s:
                    column[first:end] = np.nan
    return filled


def runs_of(flags: ArrayLike) -> list[tuple[int, int]]:
    """The first index of each run of true values, and the one after its last."""
    edges = np.flatnonzero(np.diff(np.asarray(flags, int), prepend=0, append=0)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))
