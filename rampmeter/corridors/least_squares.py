"""Least squares for a model that runs many points at once, and whose response has plateaus and kinks."""

from collections.abc import Callable

import numpy as np

from controller.diagram import Array

# Differences this wide see past a plateau, such as a capacity that no flow quite reaches.
WIDTHS = (1.0, 0.7, 0.5, 0.5, 0.35, 0.25, 0.25, 0.15, 0.1)
DAMPINGS = (0.0, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0)


def most_likely(residuals: Callable[[Array], Array], start: Array) -> Array:
    """The point with the least sum of its own squares and its residuals'. So its prior is standard normal.

    `residuals` turns [point, parameter] into [point, residual]. The method is Levenberg and Marquardt's,
    from the best of the points in `start`.
    """

    def costs(points: Array, errors: Array) -> Array:
        return np.asarray(np.sum(errors**2, axis=1) + np.sum(points**2, axis=1))

    starts = np.atleast_2d(start)
    point, identity = starts[costs(starts, residuals(starts)).argmin()], np.eye(starts.shape[1])
    for width in WIDTHS:
        probes = point + width * np.vstack([np.zeros_like(point), identity, -identity])
        at_probes = residuals(probes)
        slopes = np.subtract(*np.split(at_probes[1:], 2)) / (2 * width)
        curvature, gradient = slopes @ slopes.T + identity, slopes @ at_probes[0] + point
        damped = (curvature + damping * np.diag(np.diag(curvature)) for damping in DAMPINGS)
        steps = np.array([point - np.linalg.solve(matrix, gradient) for matrix in damped])
        tried = np.vstack([probes, steps])
        point = tried[costs(tried, np.vstack([at_probes, residuals(steps)])).argmin()]
    return point
