"""The density filter's algebra, on overlapping windows of the road so that its cost grows with length alone.

Each window is an exact Kalman filter of the readings within it. Where windows overlap, their means are
blended with weights that sum to 1, and their covariances with the roots of those weights, which keeps the
whole positive definite. A short road is one window.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import dtrmm
from scipy.linalg.lapack import dpotrf, dtrtri

from controller.diagram import Array
from controller.errors import RunError
from controller.estimation.boundaries import OUTSIDE, Boundaries
from controller.estimation.counting_points import Entries, dense_matrix
from controller.estimation.settings import FilterSettings
from controller.interface import Segments
from controller.road import Road

Places = NDArray[np.intp]

# In segments: a window's own stretch, how far it looks beyond that, and how far its answers are used there.
CORE, HALO, BLEND = 14, 4, 3


@dataclass(frozen=True)
class Step:
    """One period, for the whole road. States are vehicles, lasting errors and biases, in that order."""

    kept: Array
    renewed: Array
    """The share of each state that stays, and the variance that it gains."""
    readings: Array
    noise: Array
    """Each segment's vehicles by occupancy, then each point's count; and their own variances."""
    station_error: Array
    """The part of a segment's deviation that is its first station's, which other segments may share."""
    biased_count: Array


def plan_windows(road: Road, boundaries: Boundaries) -> list[dict[int, float]]:
    """Each window's segments and their weights."""
    size = len(road.segment_lengths)
    adjacent: list[list[int]] = [[] for _ in range(size)]
    for source, target in boundaries.ends:
        if OUTSIDE not in (source, target):
            adjacent[source].append(target)
            adjacent[target].append(source)
    windows, totals, order = [], np.zeros(size), _walk(road, adjacent)
    for core in np.array_split(order, 1 if size <= 2 * CORE else math.ceil(size / CORE)):
        weights = dict.fromkeys(core.tolist(), 1.0)
        for hop in range(1, HALO + 1):
            beyond = {other for one in weights for other in adjacent[one]} - weights.keys()
            weights |= dict.fromkeys(beyond, max(1 - hop / (BLEND + 1), 0) ** 2)
        totals[list(weights)] += list(weights.values())
        windows.append(weights)
    return [{one: weights[one] / totals[one] for one in sorted(weights)} for weights in windows]


def _walk(road: Road, adjacent: list[list[int]]) -> list[int]:
    """The segments along the longest corridor, with each branch put in where it meets it."""
    segments = range(len(adjacent))
    chains = [[one for link in chain for one in segments[road.segments[link]]] for chain in road.corridors]
    ranked = [one for chain in sorted(chains, key=len, reverse=True) for one in chain]
    rank, waiting, walked = {one: place for place, one in enumerate(ranked)}, ranked[::-1], {}
    while waiting:
        one = waiting.pop()
        if one not in walked:
            walked[one] = True
            waiting += sorted(adjacent[one], key=rank.__getitem__)
    return list(walked)


class Window:
    def __init__(
        self,
        road: Road,
        boundaries: Boundaries,
        weights: dict[int, float],
        most: Array,
        settings: FilterSettings,
    ) -> None:
        """`most` is the vehicles that fit in each segment."""
        self._settings = settings
        self.segments, size = np.array(list(weights)), len(weights)
        self.root_weights = np.sqrt(list(weights.values()))
        crossed = [number for number, ends in enumerate(boundaries.ends) if weights.keys() & ends]
        points = [point for point, segment in enumerate(boundaries.point_segments) if segment in weights]
        self._net = net = _part(boundaries.net, list(weights), crossed)
        self._crossing_rows = np.vstack([settings.partway * net, _part(boundaries.counting, points, crossed)])
        whole, own = len(most), self.segments
        self._states = np.concatenate([own, whole + own, 2 * whole + np.array(points, int)])
        self._readings = np.concatenate([own, whole + np.array(points, int)])
        self._points = np.array(points, int)
        self.places = np.append(self._states, 2 * whole + len(boundaries.point_segments) + np.array(crossed))
        """Of its states and then its crossings, among the whole road's."""
        homes = [*weights, *weights, *(boundaries.point_segments[point] for point in points)]
        homes += [max(boundaries.ends[number]) for number in crossed]
        self.weights = np.array([weights.get(segment, 0.0) for segment in homes])

        # Crossings are all but unknown beforehand, so what they add to each covariance is constant.
        unknown = (road.period * max(link.diagram.capacity for link in road.links)) ** 2
        self._crossing_gain = unknown * self._crossing_rows.T
        self._reading_spread = self._crossing_rows @ self._crossing_gain
        self._vehicle_spread = unknown * net @ net.T
        states = len(self._states)
        self._cross_spread = self._crossing_gain.T @ net.T
        self._rows = np.zeros((len(self._readings), states))
        self._rows[:size, : 2 * size] = np.tile(np.eye(size), 2)
        first = road.segment_stations[0, own]
        self._sharing = np.nonzero((first[:, None] == first) & ~np.eye(size, dtype=bool))
        self.mean, self.crossings = np.zeros(states), np.zeros(len(crossed))
        self.variance = np.diag(np.append(most[own] ** 2, np.zeros(states - size)))

    def update(self, step: Step) -> None:
        size, rows, variance = len(self.segments), self._rows, self.variance
        kept = step.kept[self._states]
        mean, errors = kept * self.mean, slice(size, 2 * size)
        variance[errors] *= kept[errors, None]
        variance[:, errors] *= kept[errors]
        own = _diagonal(variance)
        own += step.renewed[self._states]
        _diagonal(rows[size:], 2 * size)[:] = step.biased_count[self._points]
        surprise = step.readings[self._readings] - rows.dot(mean) - self._crossing_rows.dot(self.crossings)
        cross = rows.dot(variance)
        spread = cross.dot(rows.T)
        spread += self._reading_spread
        noise = _diagonal(spread)
        noise += step.noise[self._readings]
        if len(self._sharing[0]):
            error = step.station_error[self.segments]
            spread[self._sharing] += error[self._sharing[0]] * error[self._sharing[1]]
        whiten = _whitening(spread)
        pull = whiten.dot(surprise).dot(whiten)
        # Where the counts show far more vehicles than occupancy can explain, a queue has formed out of sight.
        # Occupancy's error there is given the variance that makes the surprise an ordinary one.
        precision = np.einsum("ij,ij->j", whiten[:, :size], whiten[:, :size])
        excess = np.square(np.minimum(pull[:size], 0.0)) / precision - self._settings.hidden_queue_score**2
        if np.count_nonzero(excess > 0.0):
            opened = np.maximum(excess, 0.0) / precision
            own[errors] += opened
            noise[:size] += opened
            _diagonal(cross, size)[:size] += opened
            whiten = _whitening(spread)
            pull = whiten.dot(surprise).dot(whiten)
        crossings = self.crossings + self._crossing_gain.dot(pull)
        mean += pull.dot(cross)
        mean[:size] += self._net.dot(crossings)
        cross[:, :size] += self._cross_spread
        whitened = dtrmm(1.0, whiten, cross.T, side=True, lower=True, trans_a=True, overwrite_b=True)
        variance -= whitened.dot(whitened.T)
        variance[:size, :size] += self._vehicle_spread
        self.mean, self.crossings = mean, np.maximum(crossings, 0.0)


def _diagonal(matrix: Array, first_column: int = 0) -> Array:
    """A view that can be written to."""
    return matrix.reshape(-1)[first_column :: matrix.shape[1] + 1]


def _whitening(covariance: Array) -> Array:
    """The inverse of its Cholesky factor."""
    root, failed = dpotrf(covariance.T, lower=True)
    if failed:
        raise RunError("The estimator cannot weigh these readings. Check that they are in SI units.")
    return dtrtri(root, lower=True, overwrite_c=True)[0]


def _part(entries: Entries, rows: list[int], columns: list[int]) -> Array:
    down, across = ({item: place for place, item in enumerate(items)} for items in (rows, columns))
    inside = [(down[row], across[column], value) for row, column, value in entries if row in down]
    return dense_matrix(inside, len(rows), len(columns))


class LocalCovariance:
    """The densities' covariance as the windows' blocks, a diagonal, and one error that all segments share."""

    def __init__(self, windows: list[Window], lengths: Array, variance: Array, shared: Array) -> None:
        """`variance` is the vehicles' whole diagonal but for `shared`, which is a deviation in density."""
        self._lengths, self._shared = lengths, shared
        self._blocks = [
            (one.segments, one.root_weights, one.variance[: len(one.segments), : len(one.segments)].copy())
            for one in windows
        ]
        self._diagonal = variance / np.square(lengths) + np.square(shared)

    def diagonal(self) -> Array:
        return self._diagonal

    def among(self, segments: Segments) -> Array:
        chosen = np.arange(len(self._lengths))[segments]
        first, last = chosen.min(initial=len(self._lengths)), chosen.max(initial=0)
        shared = self._shared[chosen]
        matrix = shared[:, None] * shared
        for own, root_weights, block in self._blocks:
            if own[0] <= last and first <= own[-1]:
                local = own.searchsorted(chosen)
                (inside,) = (own.take(local, mode="clip") == chosen).nonzero()
                local = local[inside]
                scale = root_weights[local] / self._lengths[chosen[inside]]
                matrix[inside[:, None], inside] += scale[:, None] * scale * block[local[:, None], local]
        return np.where(chosen[:, None] == chosen, self._diagonal[chosen], matrix)
