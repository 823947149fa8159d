"""Uncertain densities and capacities, and the vehicle counts that a chance constraint must allow for."""

from dataclasses import dataclass
from math import ceil, sqrt
from statistics import NormalDist

import numpy as np

from controller.diagram import Array
from controller.errors import InputError, suggest
from controller.parameters import DEFAULT_CONFIDENCE, require_within

CHOICES = {"method": ("mean", "relaxed", "gaussian", "sampled", "joint"), "tail": ("both", "dense")}
JOINT_MARGIN = 1.645
"""Standard errors by which a `joint` plan must beat the confidence on the samples that it was fitted to."""


@dataclass(frozen=True)
class Uncertainty:
    method: str = "relaxed"
    tail: str = "both"
    """The side taken by the rows that limit outflow: sparse with `both`, as printed, or `dense`."""
    confidence: float = DEFAULT_CONFIDENCE
    draws: int = 20_000
    """The normal draws that `sampled` and `joint` take when given no samples."""
    seed: int = 0
    """Of those draws."""

    def __post_init__(self) -> None:
        require_within(self, confidence=(0.5, 0.999999), draws=(2, 10_000_000), seed=(0, 2**64))
        for name, choices in CHOICES.items():
            if getattr(self, name) not in choices:
                raise InputError(
                    f"{name} cannot be '{getattr(self, name)}'. {suggest(str(getattr(self, name)), choices)}"
                )

    @property
    def uses_samples(self) -> bool:
        return self.method in ("sampled", "joint")

    def allowed_misses(self, samples: int) -> int:
        """How many of so many samples the confidence leaves out."""
        needed = (1 - 1e-9) / (1 - self.confidence)
        if samples < needed:
            raise InputError(
                f"{samples:,} draws or samples are too few for confidence {self.confidence}. "
                f"Use at least {ceil(needed):,}, or lower the confidence."
            )
        return int(samples / needed)

    def joint_misses(self, samples: int) -> float:
        """In how many of so many samples a `joint` plan may fail."""
        expected = samples * (1 - self.confidence)
        return expected - JOINT_MARGIN * sqrt(expected * self.confidence)

    @property
    def dense_score(self) -> float:
        """The signed number of standard deviations for the rows that limit inflow."""
        return 0.0 if self.method == "mean" else NormalDist().inv_cdf(self.confidence)

    @property
    def outflow_score(self) -> float:
        return self.dense_score if self.tail == "dense" else -self.dense_score

    def low_scale(self, std: float) -> float:
        """The multiple of its mean that a normal capacity exceeds with this confidence."""
        return max(1 - self.dense_score * std, 0) if std else 1.0


@dataclass(frozen=True)
class UncertainCapacities:
    """Each link's capacity as a multiple of its diagram's, with a mean of 1, whatever the densities.

    The whole diagram scales with it, so both wave speeds stay as they are.
    """

    std: Array
    correlation: float = 0.0
    """Between any two links."""
    samples: Array | None = None
    """As [sample, link]. For `sampled` and `joint`, it takes the place of seeded normal draws."""

    def __post_init__(self) -> None:
        require_within(self, correlation=(0, 1))
        if not np.all(np.isfinite(self.std) & np.greater_equal(self.std, 0)):
            raise InputError(f"std is {self.std}. Give each link a finite share of its capacity, from 0 up.")

    def normal_draws(self, count: int, seed: int = 0) -> Array:
        """As [sample, link], from a stream that the densities' draws do not share."""
        scores = np.random.default_rng([seed, *b"capacity"]).standard_normal((count, 1 + len(self.std)))
        shared, own = sqrt(self.correlation) * scores[:, :1], sqrt(1 - self.correlation) * scores[:, 1:]
        return 1 + self.std * (shared + own)


@dataclass(frozen=True)
class Densities:
    """The distribution of one link's segment densities, with the jam density that bounds them."""

    mean: Array
    covariance: Array
    jam: float

    def quantile(
        self, weights: Array, score: float, beside: Array | float | None = None
    ) -> tuple[Array, bool]:
        """The normal quantile of weights · density, clipped to what the road holds; and whether it was.

        `beside` is the deviation of an independent term that the caller takes at its own quantile.
        The count's margin is then only what the quantile of their sum needs besides.
        """
        vehicles = weights @ self.mean
        if score:
            std = np.sqrt(np.maximum(np.vecdot(weights @ self.covariance, weights), 0))
            vehicles += score * (std if beside is None else np.hypot(std, beside) - beside)
        clipped = np.minimum(np.maximum(vehicles, 0), self.jam * weights.sum(axis=-1))
        return clipped, bool((np.abs(clipped - vehicles) > 1e-9).any())
