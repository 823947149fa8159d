"""A linear program whose matrix is built once, and whose bounds and costs change between solves."""

from math import prod
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

from controller.diagram import Array

Indices = NDArray[np.intp]
Term = tuple[ArrayLike, ArrayLike]
"""Coefficients and the columns that they multiply: one of each for every row, or one for all."""


class LinearProgram:
    """Minimise cost · x, with each row at most or equal to its bound, and lower ≤ x ≤ upper."""

    def __init__(self) -> None:
        self.cost, self.lower, self.upper, self.bound = (np.zeros(0) for _ in range(4))
        self.is_equality = np.zeros(0, bool)
        self.pivots: list[tuple[Indices, Indices]] = []
        """Rows expected to bind, and the columns that they then determine: the simplex method's start."""
        self.wanted: Indices | None = None
        """If set, a solver may leave the other columns' values NaN, which saves it time."""
        self._entries: list[tuple[Indices, Indices, Array]] = []

    def add_columns(
        self,
        shape: int | tuple[int, ...],
        cost: ArrayLike = 0.0,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = np.inf,
    ) -> Indices:
        columns = len(self.cost) + np.arange(int(np.prod(shape))).reshape(shape)
        self.cost, self.lower, self.upper = (
            _extended(old, shape, new)
            for old, new in ((self.cost, cost), (self.lower, lower), (self.upper, upper))
        )
        return columns

    def add_counts(self, items: int, steps: int) -> Indices:
        """Cumulative counts [item, step end], each starting at zero."""
        return self.add_columns((items, steps + 1), upper=[0.0] + [np.inf] * steps)

    def add_rows(
        self,
        terms: list[Term],
        sense: Literal["<=", "=="] = "<=",
        bound: ArrayLike = 0.0,
        determines: Indices | None = None,
    ) -> Indices:
        """`determines` is a hint for speed: a column for each row, which no other row determines."""
        shape = np.broadcast_shapes(*{np.broadcast(*term).shape for term in terms})
        rows = len(self.bound) + np.arange(prod(shape)).reshape(shape)
        columns, values = np.empty((len(terms), *shape), np.intp), np.empty((len(terms), *shape))
        for index, term in enumerate(terms):
            values[index], columns[index] = term
        self._entries.append((np.concatenate([rows.ravel()] * len(terms)), columns.ravel(), values.ravel()))
        self.bound = _extended(self.bound, shape, bound)
        self.is_equality = _extended(self.is_equality, shape, sense == "==")
        if determines is not None:
            self.pivots.append((rows, determines))
        return rows

    def matrix(self) -> csr_array:
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        matrix = csr_array((values, (rows, columns)), shape=(len(self.bound), len(self.cost)))
        matrix.eliminate_zeros()
        return matrix


def _extended(old: NDArray, shape: int | tuple[int, ...], new: ArrayLike) -> NDArray:
    return np.concatenate([old, np.full(shape, new, old.dtype).ravel()])


def increase(counts: Indices, weight: ArrayLike = 1.0) -> list[Term]:
    """The vehicles of each step, from cumulative counts."""
    return [(weight, counts[..., 1:]), (-np.asarray(weight), counts[..., :-1])]


def count_at(counts: Indices, steps: Array, weight: float = 1.0) -> list[Term]:
    """A cumulative count at times given in steps. It is linear within a step."""
    before = np.minimum(np.maximum(steps, 0).astype(int), len(counts) - 2)
    part = steps - before
    return [(weight * (1 - part), counts[before]), (weight * part, counts[before + 1])]
