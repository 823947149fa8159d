"""A link of a problem file: its road, and what is known of its initial densities and its capacity."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, field_validator, model_validator

from controller.diagram import Array, Diagram
from controller.errors import InputError
from controller.programs.distributions import reshaped, standard_quantiles
from networks.files.toml import Table, keyword
from networks.scenarios.scenario import Lanes, Name, Share

MAX_SEGMENTS = 2000
MAX_CAPACITY_STD_SHARE = 1 / 3

_STATED_KEYS = (
    "density_mean",
    "density_std",
    "neighbour_correlation",
    "density_correlation",
    "density_distribution",
    "density_shape",
)


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


Length = Annotated[float, Field(ge=0.1, le=1e6)]
Correlation = Annotated[float, Field(ge=-1, le=1)]
BySegment = (Field(min_length=1, max_length=MAX_SEGMENTS), BeforeValidator(_as_list))
SegmentDensities = Annotated[list[Annotated[float, Field(ge=0)]], *BySegment]
SegmentLengths = Annotated[list[Length], *BySegment]
SegmentColumns = Annotated[list[Annotated[str, Field(min_length=1, coerce_numbers_to_str=True)]], *BySegment]


class ProblemLink(Table):
    name: Name = "link"
    lanes: Lanes | None = None
    length_m: Length | None = None
    segment_lengths_m: SegmentLengths | None = None
    free_flow_speed: float = Field(ge=0.1, le=100)
    critical_density: float = Field(ge=1e-4, le=10)
    jam_density: float = Field(gt=0, le=10)
    density_mean: SegmentDensities = Field([])
    density_std: SegmentDensities = Field([0.0])
    neighbour_correlation: Correlation | None = None
    density_correlation: list[list[Correlation]] | None = None
    density_distribution: str = "norm"
    density_shape: dict[str, float] = Field({})
    density_columns: SegmentColumns = Field([])
    to: dict[str, Share] | None = None
    capacity_std: float = Field(0.0, ge=0)
    capacity_distribution: str = "norm"
    capacity_shape: dict[str, float] = Field({})

    @property
    def diagram(self) -> Diagram:
        return Diagram(self.free_flow_speed, self.critical_density, self.jam_density)

    @property
    def segments(self) -> int:
        return len(self.segment_lengths_m or self.density_columns or self.density_mean)

    @property
    def lengths(self) -> tuple[float, ...]:
        return tuple(self.segment_lengths_m or [(self.length_m or 0) / self.segments] * self.segments)

    @property
    def mean(self) -> Array:
        return np.full(self.segments, self.density_mean)

    @property
    def std(self) -> Array:
        return np.full(self.segments, self.density_std)

    @property
    def covariance(self) -> Array:
        places = np.arange(self.segments)
        fading = (self.neighbour_correlation or 0.0) ** np.abs(places[:, None] - places)
        return np.outer(self.std, self.std) * np.asarray(self.density_correlation or fading)

    def distributed(self, normal_draws: Array) -> Array:
        """Normal draws [sample, segment] of this link's densities, moved to its own distribution."""
        if self.density_distribution == "norm":
            return normal_draws
        return reshaped(normal_draws, self._quantiles(), self.mean, self.std)

    @property
    def scale_std(self) -> float:
        """That of its capacity as a multiple of the mean."""
        return self.capacity_std / self.diagram.capacity

    def distributed_scales(self, normal_draws: Array) -> Array:
        """Normal draws of that multiple, moved to its own distribution."""
        if self.capacity_distribution == "norm":
            return normal_draws
        quantiles = self._capacity_quantiles()
        return reshaped(normal_draws[:, None], quantiles, np.ones(1), np.array([self.scale_std]))[:, 0]

    def _quantiles(self) -> Array:
        return _quantiles("density", self.density_distribution, self.density_shape, self.mean, self.std)

    def _capacity_quantiles(self) -> Array:
        moments = np.ones(1), np.array([self.scale_std])
        return _quantiles("capacity", self.capacity_distribution, self.capacity_shape, *moments)

    @field_validator("density_distribution", "capacity_distribution")
    @classmethod
    def _fold_name(cls, name: str) -> str:
        return keyword(name)

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if not self.density_columns:
            if not self.density_mean:
                raise ValueError("density_mean is missing. Add it, or density_columns for measured samples.")
            return self
        for key in _STATED_KEYS:
            if key in self.model_fields_set:
                raise ValueError(f"{key} and density_columns are both given. Remove one.")
        if len(self.density_columns) != self.segments:
            raise ValueError(f"density_columns has the wrong length. Give one a segment ({self.segments}).")
        return self

    @model_validator(mode="after")
    def _check(self) -> Self:
        total = sum(self.lengths)
        if not total:
            raise ValueError("length_m is missing. Add it, or segment_lengths_m.")
        if self.length_m and abs(total - self.length_m) > 1e-3 * total:
            raise ValueError(f"segment_lengths_m sum to {total:g}. Make length_m the same, or remove it.")
        jam = self.diagram.jam_density
        for name, values in (("density_mean", self.density_mean), ("density_std", self.density_std)):
            if len(values) not in (0, 1, self.segments):
                raise ValueError(
                    f"{name} has {len(values)} values. Give one, or one a segment ({self.segments})."
                )
            if max(values, default=0) > jam:
                raise ValueError(
                    f"{name} holds {max(values):g}, above jam_density ({jam:g}). Lower it; the unit is veh/m."
                )
        if self.to and abs(sum(self.to.values()) - 1) > 1e-3:
            raise ValueError(f"the shares in 'to' sum to {sum(self.to.values()):g}. Make them sum to 1.")
        return self

    @model_validator(mode="after")
    def _check_correlation(self) -> Self:
        rows, size = self.density_correlation, self.segments
        if rows is None:
            return self
        if self.neighbour_correlation is not None:
            raise ValueError("density_correlation and neighbour_correlation are both given. Remove one.")
        if [len(row) for row in rows] != [size] * size:
            raise ValueError(f"density_correlation has the wrong shape. Give {size} rows of {size} numbers.")
        matrix = np.array(rows)
        if not (np.allclose(matrix, matrix.T) and np.allclose(matrix.diagonal(), 1)):
            raise ValueError("density_correlation must be symmetric, with 1 on its diagonal.")
        # Allows for a singular matrix typed to a few decimals.
        if np.linalg.eigvalsh(matrix)[0] < -1e-3:
            raise ValueError("density_correlation is not positive semidefinite. Weaken the correlations.")
        return self

    @model_validator(mode="after")
    def _check_distribution(self) -> Self:
        if self.density_distribution != "norm" or self.density_shape:
            self._quantiles()
        return self

    @model_validator(mode="after")
    def _check_capacity(self) -> Self:
        if self.scale_std > MAX_CAPACITY_STD_SHARE:
            raise ValueError(
                f"capacity_std is {self.capacity_std:g}, over a third of the capacity "
                f"({self.diagram.capacity:g}). Lower it; the unit is veh/s."
            )
        if self.capacity_distribution != "norm" or self.capacity_shape:
            if "capacity_std" not in self.model_fields_set:
                raise ValueError("capacity_std is missing. Add it, or remove the capacity's distribution.")
            self._capacity_quantiles()
        return self


def _quantiles(quantity: str, name: str, shape: dict[str, float], mean: Array, std: Array) -> Array:
    try:
        return standard_quantiles(name, shape, mean, std, quantity)
    except InputError as error:
        raise InputError(f"{quantity}_distribution: {error}") from None
