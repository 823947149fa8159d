"""Solves a program under its chance constraints, from normal quantiles or from samples. See docs/model.md."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from controller.diagram import Array
from controller.errors import InputError
from controller.programs.lax_hopf import LinkRows
from controller.programs.linear_program import Indices, LinearProgram
from controller.programs.solvers import Solution
from controller.programs.uncertainty import UncertainCapacities, Uncertainty

MAX_SAMPLED_VALUES = 50_000_000
TOLERANCE_VEH = 1e-6


def normal_samples(mean: Array, covariance: Array, count: int, seed: int = 0) -> Array:
    """Draws as [sample, segment]. The symmetric root makes them change smoothly with the covariance."""
    variances, axes = np.linalg.eigh(covariance)
    root = axes * np.sqrt(np.maximum(variances, 0)) @ axes.T
    return mean + np.random.default_rng(seed).standard_normal((count, len(mean))) @ root


class ChanceRows:
    """The rows of all links whose bounds depend on the densities. Rows that share a bound are a group.

    With uncertain capacities, the flows at each end of each link are a group too, after all the others.
    """

    def __init__(self, program: LinearProgram, links: Sequence[LinkRows], parts: Sequence[slice]) -> None:
        self._program, self._links, self._parts = program, links, parts
        groups = [group for link in links for group in link.groups()]
        self.count = len(groups)
        """The number of distinct chance constraints."""
        self._rows = np.concatenate([rows for rows, _ in groups])
        self._group_of = np.repeat(np.arange(self.count), [len(rows) for rows, _ in groups])
        self._limits_outflow = np.array([limits_outflow for _, limits_outflow in groups])

    def solve(
        self,
        solve: Callable[[], Solution],
        moments: tuple[Array, Array],
        uncertainty: Uncertainty,
        samples: ArrayLike | None = None,
        capacities: UncertainCapacities | None = None,
    ) -> tuple[Solution, bool]:
        """Sets the bounds and calls `solve`. Also returns whether a quantile was clipped.

        The flows' upper bounds are set only if `capacities` is given.
        """
        mean, covariance = moments
        if capacities and np.shape(capacities.std) != (len(self._links),):
            raise InputError(f"capacities: give a deviation for each of the {len(self._links)} links.")
        scales = capacities.samples if capacities else None
        if uncertainty.uses_samples:
            if samples is None:
                draws = uncertainty.draws if scales is None else len(scales)
                self.require_size(draws)
                samples = normal_samples(mean, covariance, draws, int(uncertainty.seed))
            densities = self._checked(samples)
            if capacities and scales is None:
                scales = capacities.normal_draws(len(densities), int(uncertainty.seed))
            return self._solve_sampled(solve, densities, self._checked_scales(scales, densities), uncertainty)
        if samples is not None or scales is not None:
            raise InputError(f"method '{uncertainty.method}' takes no samples. Use 'sampled' or 'joint'.")
        stds = [0.0] * len(self._links) if capacities is None else list(map(float, capacities.std))
        clips = [
            link.set_bounds(mean[part], covariance[part, part], uncertainty, std)
            for link, part, std in zip(self._links, self._parts, stds, strict=True)
        ]
        if capacities:
            self.limit_flows([uncertainty.low_scale(std) for std in stds])
        return solve(), any(clips)

    def limit_flows(self, scales: Sequence[float]) -> None:
        """To these multiples of the links' capacities."""
        for link, scale in zip(self._links, scales, strict=True):
            self._program.upper[link.flows] = link.flow_limits(scale)[:, None]

    def feasibility(self, values: Array, samples: ArrayLike, scales: ArrayLike | None = None) -> float:
        """The share of samples in which the program's variables meet all these rows at once."""
        densities = self._checked(samples)
        bounds = self._bounds(densities, self._checked_scales(scales, densities))
        return float(self._holds(values, bounds).all(axis=0).mean())

    def _solve_sampled(
        self, solve: Callable[[], Solution], samples: Array, scales: Array | None, uncertainty: Uncertainty
    ) -> tuple[Solution, bool]:
        loosest = uncertainty.allowed_misses(len(samples)) - 1
        bounds = self._bounds(samples, scales)
        leans_dense = np.zeros(len(bounds), bool)
        leans_dense[: self.count] = self._limits_outflow & (uncertainty.tail == "dense")
        ordered = np.sort(bounds, axis=1)

        def set_rank(rank: int) -> Array:
            chosen = np.where(leans_dense, ordered[:, -1 - rank], ordered[:, rank])
            self._program.bound[self._rows] = chosen[self._group_of]
            if scales is not None:
                self._program.upper[self._flows] = chosen[self.count :, None]
            return chosen

        def attempt(rank: int) -> tuple[Solution, bool]:
            chosen, solution = set_rank(rank), solve()
            if solution.values is None or uncertainty.method == "sampled":
                return solution, True
            holds = self._holds(solution.values, bounds)
            # A row that leans dense promises only that no more vehicles come than it allowed for.
            holds[leans_dense] = bounds[leans_dense] <= chosen[leans_dense, None] + TOLERANCE_VEH
            return solution, bool((~holds.all(axis=0)).sum() <= uncertainty.joint_misses(len(samples)))

        rank, solution = _loosest_accepted(attempt, loosest)
        set_rank(rank)
        outside = (
            np.maximum((own < 0).sum(axis=0), (scale * link.jam_density < own.T).sum(axis=1))
            for link, own, scale in self._by_link(samples, scales)
        )
        return solution, any(counts.max() > rank for counts in outside)

    @cached_property
    def _flows(self) -> Indices:
        """The columns of the flows' groups, as [group, step]."""
        return np.vstack([link.flows for link in self._links])

    def _by_link(
        self, samples: Array, scales: Array | None
    ) -> Iterator[tuple[LinkRows, Array, Array | float]]:
        for index, (link, part) in enumerate(zip(self._links, self._parts, strict=True)):
            yield link, samples[:, part], 1.0 if scales is None else scales[:, index]

    def _bounds(self, samples: Array, scales: Array | None) -> Array:
        """As [group, sample]."""
        bounds = [link.sample_bounds(own, scale) for link, own, scale in self._by_link(samples, scales)]
        if scales is not None:
            bounds += [link.flow_limits(scale) for link, _, scale in self._by_link(samples, scales)]
        return np.vstack(bounds)

    def _holds(self, values: Array, bounds: Array) -> NDArray[np.bool_]:
        needed = np.full(len(bounds), -np.inf)
        np.maximum.at(needed, self._group_of, (self._program.matrix() @ values)[self._rows])
        if len(bounds) > self.count:
            needed[self.count :] = values[self._flows].max(axis=1)
        return needed[:, None] - TOLERANCE_VEH <= bounds

    def _checked_scales(self, scales: ArrayLike | None, densities: Array) -> Array | None:
        """A draw below 0 closes its link."""
        if scales is None:
            return None
        shape = (len(densities), len(self._links))
        with suppress(TypeError, ValueError):
            if (array := np.asarray(scales, float)).shape == shape and np.isfinite(array).all():
                return np.maximum(array, 0)
        raise InputError(
            f"Give the capacities' samples as finite multiples [sample, link], of shape {shape}."
        )

    def _checked(self, samples: ArrayLike) -> Array:
        segments = self._parts[-1].stop
        cure = f"Give finite densities in veh/m as [sample, segment], with {segments} segments."
        try:
            array = np.asarray(samples, float)
        except (TypeError, ValueError):
            raise InputError(f"samples is not a table of numbers. {cure}") from None
        if array.shape[1:] != (segments,) or not array.size:
            raise InputError(f"samples has shape {array.shape}. {cure}")
        if not np.isfinite(array).all():
            raise InputError(f"samples holds a missing or infinite value. {cure}")
        self.require_size(len(array))
        return array

    def require_size(self, samples: int) -> None:
        most = MAX_SAMPLED_VALUES // max(self.count, self._parts[-1].stop)
        if samples > most:
            raise InputError(f"{samples:,} draws or samples are too many here. Use at most {most:,}.")


def _loosest_accepted(attempt: Callable[[int], tuple[Solution, bool]], loosest: int) -> tuple[int, Solution]:
    """Bisects on the order statistic's rank. Rank 0 allows for every sample, so it needs no check."""
    accepted, rejected, rank, best = 0, loosest + 1, loosest, None
    while rejected - accepted > 1:
        solution, holds = attempt(rank)
        if holds:
            accepted, best = rank, solution
        else:
            rejected = rank
        rank = (accepted + rejected) // 2
    return accepted, best or attempt(0)[0]
