"""The problem file's format: one of the paper's open-loop programs, on a link or a network."""

from collections import Counter
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator
from scipy.linalg import block_diag

from controller.diagram import Array
from controller.errors import InputError, suggest
from controller.parameters import DEFAULT_CONFIDENCE
from controller.programs.chance import normal_samples
from controller.programs.uncertainty import UncertainCapacities, Uncertainty
from controller.road import Link, segment_slices
from networks.files.references import match_references
from networks.files.text import named_file
from networks.files.toml import Table, keyword, load_toml
from networks.problems.density_samples import read_density_samples
from networks.problems.link import MAX_SEGMENTS, ProblemLink
from networks.scenarios.scenario import MAX_LINKS, Name, Share

FORMAT_VERSION = 1
MAX_STEPS = 1000
MAX_LINK_STEPS = 20_000
MAX_WEIGHTS = 10_000_000
"""Of (steps + segments) × segments², summed over links: the initial rows' memory grows with it."""

_OBJECTIVE_OF = {"h": "throughput", "weight": "tradeoff", "imbalance_weight": "network"}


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
    confidence: float = Field(DEFAULT_CONFIDENCE, ge=0.5, lt=1)
    method: str = "relaxed"
    tail: str = "both"
    draws: int = Uncertainty.draws
    samples: str | None = None
    """The path of the table that holds the links' `density_columns`."""
    link: ProblemLink | None = None
    links: list[ProblemLink] = Field([], max_length=MAX_LINKS)
    on_ramps: list[ProblemOnRamp] = Field([], max_length=MAX_LINKS)
    off_ramps: list[ProblemOffRamp] = Field([], max_length=MAX_LINKS)
    capacity_correlation: Share = 0.0
    """Between the capacities of any two links."""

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
        means, covariances = zip(*map(self._moments, self.all_links), strict=True)
        return np.concatenate(means), block_diag(*covariances)

    @property
    def sample_count(self) -> int:
        return len(next(iter(self._columns.values()))) if self.samples else self.draws

    def density_samples(self, seed: int = 0) -> Array:
        """As [sample, segment]: measured where a link names columns, and otherwise drawn."""
        samples = normal_samples(*self.densities(), self.sample_count, seed)
        for link, part in zip(self.all_links, segment_slices(self.road_links()), strict=True):
            samples[:, part] = (
                self._measured(link) if link.density_columns else link.distributed(samples[:, part])
            )
        return samples

    def capacities(self, seed: int = 0) -> UncertainCapacities | None:
        """None if all are certain. For a method that uses samples, it has one for each of the densities'."""
        std = np.array([link.scale_std for link in self.all_links])
        if not std.any():
            return None
        normal = UncertainCapacities(std, self.capacity_correlation)
        if not self.uncertainty.uses_samples:
            return normal
        draws = zip(self.all_links, normal.normal_draws(self.sample_count, seed).T, strict=True)
        return replace(normal, samples=np.transpose([link.distributed_scales(own) for link, own in draws]))

    def _moments(self, link: ProblemLink) -> tuple[Array, Array]:
        if not link.density_columns:
            return link.mean, link.covariance
        measured = self._measured(link)
        return measured.mean(axis=0), np.atleast_2d(np.cov(measured, rowvar=False))

    def _measured(self, link: ProblemLink) -> Array:
        return np.transpose([self._columns[name] for name in link.density_columns])

    @cached_property
    def _columns(self) -> dict[str, Array]:
        # A column that two links share must fit the narrower.
        links = sorted(self.all_links, key=lambda link: -link.jam_density)
        jam_densities = {name: link.jam_density for link in links for name in link.density_columns}
        return read_density_samples(Path(str(self.samples)), jam_densities)

    def _exit_share(self, link: str) -> float:
        return sum(ramp.share for ramp in self.off_ramps if ramp.link == link)

    @field_validator("method", "tail")
    @classmethod
    def _fold_choice(cls, choice: str) -> str:
        return keyword(choice)

    @model_validator(mode="after")
    def _check_objective(self) -> Self:
        if self.uncertainty.uses_samples and not self.samples:  # Making it checks the method and the tail.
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
    def _check_samples(self) -> Self:
        if bool(self.samples) != any(link.density_columns for link in self.all_links):
            raise ValueError("samples names a table, and density_columns its columns. Give both, or neither.")
        if self.samples and "draws" in self.model_fields_set:
            raise ValueError("draws and samples are both given. Remove draws: each row is one sample.")
        return self

    @model_validator(mode="after")
    def _check_capacities(self) -> Self:
        if self.capacity_correlation and not any(
            "capacity_std" in one.model_fields_set for one in self.all_links
        ):
            raise ValueError("capacity_correlation: no link has a capacity_std. Add those, or remove it.")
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
    """Reads and checks an open-loop problem.

    Args:
        path: Its TOML file.
    """
    problem = load_toml(Problem, Path(path), match_references)
    if not problem.samples:
        return problem
    table = named_file(Path(path).parent, problem.samples, f"{path}: samples")
    problem = problem.model_copy(update={"samples": str(table)})
    try:
        count = problem.sample_count
        if problem.uncertainty.uses_samples:
            problem.uncertainty.allowed_misses(count)
    except InputError as error:
        raise InputError(f"{path}: samples: {error}") from None
    return problem
