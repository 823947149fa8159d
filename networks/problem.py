"""The problem file's format: one of the paper's open-loop programs, on a link or a network."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, field_validator, model_validator
from scipy.linalg import block_diag

from controller.diagram import Array, Diagram
from controller.errors import suggest
from controller.road import Link
from controller.uncertainty import Uncertainty
from networks.scenario import MAX_LINKS, Lanes, Name, Share
from networks.toml_files import Table, load_toml

FORMAT_VERSION = 1
MAX_STEPS = 1000
MAX_LINK_STEPS = 20_000
MAX_SEGMENTS = 2000
MAX_WEIGHTS = 10_000_000
"""Of (steps + segments) × segments², summed over links: the initial rows' memory grows with it."""

_OBJECTIVE_OF = {"h": "throughput", "weight": "tradeoff", "imbalance_weight": "network"}


def _as_list(value: Any) -> list[Any]:
    values = value if isinstance(value, list) else [value]
    if any(isinstance(item, bool) for item in values):
        raise ValueError("true and false are not numbers. Give a number.")
    return values


Length = Annotated[float, Field(ge=0.1, le=1e6)]
Correlation = Annotated[float, Field(ge=-1, le=1)]
BySegment = (Field(min_length=1, max_length=MAX_SEGMENTS), BeforeValidator(_as_list))
SegmentDensities = Annotated[list[Annotated[float, Field(ge=0)]], *BySegment]
SegmentLengths = Annotated[list[Length], *BySegment]


class ProblemLink(Table):
    name: Name = "link"
    lanes: Lanes | None = None
    length_m: Length | None = None
    segment_lengths_m: SegmentLengths | None = None
    free_flow_speed: float = Field(ge=0.1, le=100)
    critical_density: float = Field(ge=1e-4, le=10)
    jam_density: float = Field(gt=0, le=10)
    density_mean: SegmentDensities
    density_std: SegmentDensities = Field([0.0])
    neighbour_correlation: Correlation | None = None
    density_correlation: list[list[Correlation]] | None = None
    to: dict[str, Share] | None = None

    @property
    def diagram(self) -> Diagram:
        return Diagram(self.free_flow_speed, self.critical_density, self.jam_density)

    @property
    def segments(self) -> int:
        return len(self.segment_lengths_m or self.density_mean)

    @property
    def lengths(self) -> tuple[float, ...]:
        return tuple(self.segment_lengths_m or [(self.length_m or 0) / self.segments] * self.segments)

    @property
    def covariance(self) -> Array:
        std, places = np.full(self.segments, self.density_std), np.arange(self.segments)
        fading = (self.neighbour_correlation or 0.0) ** np.abs(places[:, None] - places)
        return np.outer(std, std) * np.asarray(self.density_correlation or fading)

    @model_validator(mode="after")
    def _check(self) -> Self:
        total = sum(self.lengths)
        if not total:
            raise ValueError("length_m is missing. Add it, or segment_lengths_m.")
        if self.length_m and abs(total - self.length_m) > 1e-3 * total:
            raise ValueError(f"segment_lengths_m sum to {total:g}. Make length_m the same, or remove it.")
        jam = self.diagram.jam_density
        for name, values in (("density_mean", self.density_mean), ("density_std", self.density_std)):
            if len(values) not in (1, self.segments):
                raise ValueError(
                    f"{name} has {len(values)} values. Give one, or one a segment ({self.segments})."
                )
            if max(values) > jam:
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


class ProblemOnRamp(Table):
    name: Name
    link: Name


class ProblemOffRamp(ProblemOnRamp):
    share: Share


class Problem(Table):
    format_version: int = FORMAT_VERSION
    objective: Literal["throughput", "tradeoff", "network"]
    h: float = Field(3, gt=0, le=1e6)
    weight: float = Field(0.5, ge=0, le=1)
    imbalance_weight: float = Field(0.2, ge=0, le=1e6)
    steps: int = Field(ge=1, le=MAX_STEPS)
    step_s: float = Field(ge=0.01, le=3600)
    confidence: float = Field(0.975, ge=0.5, lt=1)
    method: str = "relaxed"
    tail: str = "both"
    draws: int = Uncertainty.draws
    link: ProblemLink | None = None
    links: list[ProblemLink] = Field([], max_length=MAX_LINKS)
    on_ramps: list[ProblemOnRamp] = Field([], max_length=MAX_LINKS)
    off_ramps: list[ProblemOffRamp] = Field([], max_length=MAX_LINKS)

    @property
    def all_links(self) -> list[ProblemLink]:
        return [self.link] if self.link else self.links

    @property
    def link_names(self) -> list[str]:
        return [link.name for link in self.all_links]

    @property
    def uncertainty(self) -> Uncertainty:
        return Uncertainty(self.method, self.tail, self.confidence, self.draws)

    def road_links(self) -> list[Link]:
        names, links = self.link_names, []
        for index, link in enumerate(self.all_links):
            to = dict.fromkeys(names[index + 1 : index + 2], 1.0) if link.to is None else link.to
            staying = max(0.0, 1 - self._exit_share(link.name))
            shares = tuple(staying * share / sum(to.values()) for share in to.values())
            links.append(
                Link(
                    link.name,
                    link.lanes or 1,
                    link.diagram,
                    link.lengths,
                    tuple(map(names.index, to)),
                    shares,
                )
            )
        return links

    def densities(self) -> tuple[Array, Array]:
        """The mean and the covariance over all segments, link by link."""
        means = [np.broadcast_to(link.density_mean, link.segments) for link in self.all_links]
        return np.concatenate(means), block_diag(*(link.covariance for link in self.all_links))

    def _exit_share(self, link: str) -> float:
        return sum(ramp.share for ramp in self.off_ramps if ramp.link == link)

    @field_validator("method", "tail")
    @classmethod
    def _fold_choice(cls, choice: str) -> str:
        return choice.strip().casefold()

    @model_validator(mode="after")
    def _check_objective(self) -> Self:
        if self.uncertainty.uses_samples:  # Making it checks the method and the tail.
            self.uncertainty.allowed_misses(self.draws)
        if bool(self.link) == bool(self.links):
            raise ValueError("give either one [link] table or several [[links]] tables.")
        for key, objective in _OBJECTIVE_OF.items():
            if key in self.model_fields_set and objective != self.objective:
                raise ValueError(f"{key} belongs to objective '{objective}'. Remove it, or change objective.")
        if self.objective != "network" and (len(self.links) > 1 or self.on_ramps or self.off_ramps):
            raise ValueError(f"objective '{self.objective}' takes one link and no ramps. Use 'network'.")
        return self

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        segments = [link.segments for link in self.all_links]
        for what, size, limit in (
            ("steps × links", self.steps * len(segments), MAX_LINK_STEPS),
            ("the number of segments", sum(segments), MAX_SEGMENTS),
            ("(steps + segments) × segments²", sum((self.steps + n) * n**2 for n in segments), MAX_WEIGHTS),
        ):
            if size > limit:
                raise ValueError(f"{what} is {size:,}, past {limit:,}. Use longer steps or segments.")
        return self

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        names, ramps = self.link_names, [*self.on_ramps, *self.off_ramps]
        for name, uses in Counter(names + [ramp.name for ramp in ramps]).items():
            if uses > 1:
                raise ValueError(f"{uses} links or ramps are named '{name}'. Give each a name of its own.")
        references = [
            (f"'to' of link '{link.name}'", name) for link in self.all_links for name in link.to or {}
        ]
        for place, name in references + [(f"link of ramp '{ramp.name}'", ramp.link) for ramp in ramps]:
            if name not in names:
                raise ValueError(f"{place}: '{name}' is unknown. {suggest(name, names)}")
        return self

    @model_validator(mode="after")
    def _check_junctions(self) -> Self:
        for link in self.all_links:
            if link.lanes is None and len(self.links) > 1:
                raise ValueError(f"link '{link.name}' has no lanes. Add them: merges are shared out by lane.")
            if link.name in (link.to or {}):
                raise ValueError(f"'to' of link '{link.name}' names the link itself. Name another.")
            if self._exit_share(link.name) > 1 + 1e-9:
                raise ValueError(f"off_ramps.share: those of link '{link.name}' sum past 1. Lower them.")
        links = self.road_links()
        fed = {links[successor].name for link in links for successor in link.successors}
        for name, ramps in Counter(ramp.link for ramp in self.on_ramps).items():
            if ramps > 1:
                raise ValueError(f"on_ramps: {ramps} join link '{name}'. Keep one, or split the link.")
            if name not in fed:
                raise ValueError(
                    f"on_ramps: no link leads to '{name}'. Add one before it, or remove its ramp."
                )
        return self


def load_problem(path: Path | str) -> Problem:
    return load_toml(Problem, Path(path))
