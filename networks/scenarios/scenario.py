"""The scenario file's format."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from controller.errors import suggest
from controller.road import SHARED_LOOP_ERROR
from networks.files.toml import Table
from networks.scenarios.day_odds import DayOdds
from networks.scenarios.demand import Demand, Share, Speed
from networks.scenarios.drivers import Drivers, LinkDrivers
from networks.scenarios.macro_fit import MacroFit

FORMAT_VERSION = 1
MAX_LINKS = 500

Name = Annotated[str, Field(min_length=1, max_length=200)]
Lanes = Annotated[int, Field(ge=1, le=12)]
Metres = Annotated[float, Field(gt=0, le=50_000)]
Flow = Annotated[float, Field(gt=0, le=40_000)]


class StationSpec(Table):
    name: Name | None = None
    position_m: float = Field(ge=0)


class LinkSpec(Table):
    name: Name
    road: str = ""
    length_m: Metres
    lanes: Lanes
    speed_limit_km_h: Speed = 105
    to: dict[str, Share] | None = None
    """Successors and their shares, the through branch first. Left out, it is the next link in the file."""
    stations: list[StationSpec] = []
    free_flow_speed_km_h: Speed | None = None
    capacity_veh_h_lane: float = Field(2000, ge=100, le=4000)
    jam_density_veh_km_lane: float = Field(125, ge=30, le=300)
    edges: list[str] = []
    inserted_within_m: float = Field(default=0, ge=0)
    """SUMO inserts vehicles anywhere this near its start, so a station there would miss some."""
    drivers: LinkDrivers = LinkDrivers()

    @property
    def fitted_speed_km_h(self) -> float:
        # Traffic near capacity runs well below the limit, and that is the speed which a plan needs.
        return self.free_flow_speed_km_h or 0.8 * self.speed_limit_km_h

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.to and abs(sum(self.to.values()) - 1) > 1e-3:
            raise ValueError(f"the shares in 'to' sum to {sum(self.to.values()):g}. Make them sum to 1.")
        for station in self.stations:
            if station.position_m > self.length_m:
                raise ValueError(
                    f"a station's position_m ({station.position_m:g}) is past length_m. Move it."
                )
        if self.capacity_veh_h_lane / self.fitted_speed_km_h >= self.jam_density_veh_km_lane:
            raise ValueError("capacity over speed is above the jam density. Lower capacity_veh_h_lane.")
        return self


class OnRampSpec(Table):
    name: Name
    link: Name
    """The link at whose start it joins."""
    lanes: Lanes = 1
    storage_m: Metres = 450
    acceleration_lane_m: Metres = 250
    min_rate_veh_h: Flow = 240
    max_rate_veh_h: Flow = 1800
    max_wait_s: float = Field(240, ge=30, le=3600)
    breakdown_flow_veh_h: Flow | None = None
    discharge_flow_veh_h: Flow | None = None
    critical_occupancy_percent: float | None = Field(None, ge=1, le=60)
    edges: list[str] = []
    meter_edge: str | None = None
    inserted_within_m: float = Field(default=0, ge=0)
    """As for a link. If that is past the entry loops, the queue detector counts the arrivals."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min_rate_veh_h >= self.max_rate_veh_h:
            raise ValueError("min_rate_veh_h is not below max_rate_veh_h. Lower it.")
        return self


class OffRampSpec(Table):
    name: Name
    link: Name
    """The link at whose end it leaves."""
    share: Share
    lanes: Lanes = 1
    edges: list[str] = []
    deceleration_lane_m: Metres | None = None


class BottleneckSpec(Table):
    station: Name
    """The one at which its queue first shows."""
    critical_occupancy_percent: float | None = Field(None, ge=1, le=60)
    capacity_veh_h: Flow | None = None
    meters: list[Name] = []
    """The on-ramps that protect it. Left out, they are chosen by distance."""


class Incident(Table):
    link: Name
    position_m: Metres
    lane: Lanes = 1
    """Counted from the right, from 1."""
    begin_min: float = Field(ge=0)
    duration_min: float = Field(gt=0)


class SumoModel(Table):
    """An existing SUMO model, whose network and demand are used as they are."""

    config: Path
    loops: list[str] = []
    """Its own induction loops that may be read in place of new ones."""
    options: dict[str, bool | int | float | str] = {}
    """SUMO options, laid over those of the configuration and of the run."""

    @field_validator("options")
    @classmethod
    def _leave_the_seed(cls, options: dict[str, Any]) -> dict[str, Any]:
        if options.keys() & {"seed", "srand", "random", "abs-rand"}:
            raise ValueError("each run sets its own seed. Remove it here, and use --seed.")
        return options


class Scenario(Table):
    format_version: int = FORMAT_VERSION
    name: Name = "scenario"
    description: str = ""
    period_s: float = Field(30, ge=5, le=300)
    step_s: float = Field(0.5, ge=0.05, le=1)
    vehicle_length_m: float = Field(5.15, ge=1, le=25)
    shared_loop_error: float = Field(SHARED_LOOP_ERROR, ge=0, le=0.2)
    sumo: SumoModel | None = None
    drivers: Drivers = Drivers()
    links: list[LinkSpec] = Field(min_length=1, max_length=MAX_LINKS)
    on_ramps: list[OnRampSpec] = Field(min_length=1)
    off_ramps: list[OffRampSpec] = []
    demand: dict[str, Demand] = {}
    incidents: list[Incident] = []
    controllers: dict[str, dict[str, Any]] = {}
    bottlenecks: list[BottleneckSpec] = []
    days: DayOdds = DayOdds()
    macro: MacroFit | None = None

    @field_validator("demand", "controllers")
    @classmethod
    def _fold_names(cls, tables: dict[str, Any]) -> dict[str, Any]:
        folded = {name if ":" in name else name.casefold(): table for name, table in tables.items()}
        if len(folded) < len(tables):
            raise ValueError("two names differ only in letter case. Rename one.")
        return folded

    def controller_parameters(self, controller: str, given: Mapping[str, Any]) -> dict[str, Any]:
        """The given parameters, laid over the controller's table. `./mine.py:C` finds that of `mine.py:C`."""
        alike = (table for name, table in self.controllers.items() if Path(name) == Path(controller))
        return {**self.controllers.get(controller, next(alike, {})), **given}

    def link_index(self, name: str) -> int:
        return [link.name for link in self.links].index(name)

    def splits(self, index: int) -> dict[int, float]:
        """A link's successors, and their shares of the traffic that stays on the freeway."""
        to = self.links[index].to
        if to is None:
            return {index + 1: 1.0} if index + 1 < len(self.links) else {}
        return {self.link_index(name): share / sum(to.values()) for name, share in to.items()}

    @property
    def successors(self) -> list[tuple[int, ...]]:
        return [tuple(self.splits(index)) for index in range(len(self.links))]

    @property
    def origins(self) -> list[str]:
        """Where vehicles start: the links that no link feeds, then the on-ramps."""
        fed = {link for after in self.successors for link in after}
        entries = [link.name for index, link in enumerate(self.links) if index not in fed]
        return entries + [ramp.name for ramp in self.on_ramps]

    @model_validator(mode="after")
    def _check_period(self) -> Self:
        steps = self.period_s / self.step_s
        if abs(steps - round(steps)) > 1e-6:
            raise ValueError(
                f"period_s is {self.period_s:g}. Make it a multiple of step_s ({self.step_s:g})."
            )
        return self

    @model_validator(mode="after")
    def _check_references(self) -> Self:
        parts: list[LinkSpec | OnRampSpec | OffRampSpec] = [*self.links, *self.on_ramps, *self.off_ramps]
        for name, uses in Counter(sumo_id(part.name) for part in parts).items():
            if uses > 1:
                raise ValueError(f"{uses} links or ramps are named '{name}'. Give each a name of its own.")
        links = [link.name for link in self.links]
        for link in self.links:
            _require(link.to or {}, links, f"'to' of link '{link.name}'")
        _require((ramp.link for ramp in self.on_ramps), links, "on_ramps.link")
        _require((ramp.link for ramp in self.off_ramps), links, "off_ramps.link")
        _require((incident.link for incident in self.incidents), links, "incidents.link")
        for bottleneck in self.bottlenecks:
            _require(bottleneck.meters, [ramp.name for ramp in self.on_ramps], "bottlenecks.meters")
        for name, demand in self.demand.items():
            _require(demand.flow_veh_h, self.origins, f"demand.{name}.flow_veh_h")
            for origin in self.origins:
                if origin not in demand.flow_veh_h:
                    raise ValueError(f"demand.{name}.flow_veh_h: '{origin}' is missing. Give its flow, or 0.")
            _require(demand.exit_share, [ramp.name for ramp in self.off_ramps], f"demand.{name}.exit_share")
            _require(demand.slowed_to_km_h, links, f"demand.{name}.slowed_to_km_h")
        for link in self.links:
            if sum(ramp.share for ramp in self.off_ramps if ramp.link == link.name) > 1:
                raise ValueError(f"off_ramps.share: those of link '{link.name}' sum past 1. Lower them.")
        if self.sumo is None and not self.demand:
            raise ValueError("demand: missing. Add a table such as [demand.peak].")
        if self.sumo is not None:
            if self.demand or self.incidents:
                raise ValueError(
                    "with [sumo], demand and incidents come from the SUMO files. Put them there."
                )
            if self.drivers.preset != Drivers().preset:
                raise ValueError("drivers.preset: with [sumo], drivers come from the SUMO files. Remove it.")
            if any(link.drivers.attributes() for link in self.links):
                raise ValueError("links.drivers: with [sumo], drivers come from the SUMO files. Remove it.")
            for part in parts:
                if not part.edges:
                    raise ValueError(f"'{part.name}' has no edges. With [sumo], list its SUMO edges.")
        return self


def _require(names: Iterable[str], known: list[str], field: str) -> None:
    for name in names:
        if name not in known:
            raise ValueError(f"{field}: '{name}' is unknown. {suggest(name, known)}")


def sumo_id(name: str) -> str:
    """A name with only the characters that SUMO allows in every id."""
    return re.sub(r"[^A-Za-z0-9_-]", lambda match: "_" if match[0] == " " else f"x{ord(match[0]):x}", name)
