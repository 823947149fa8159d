"""A demand: the flow at each origin over time, and random arrivals drawn from it."""

import re
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from controller.diagram import Array
from networks.files.toml import Table

MAX_MINUTES = 7 * 24 * 60
MAX_FLOW_VEH_H = 40_000
# Counted vehicles come at random within runs of this many, and each run takes just the time that it should.
COUNTED_RUN = 20

Share = Annotated[float, Field(ge=0, le=1)]
Speed = Annotated[float, Field(ge=5, le=250)]


def time_of_day(typed: object) -> str:
    """As HH:MM, from text or from one of TOML's times."""
    if not (match := re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(:00)?", str(typed).strip())):
        raise ValueError(f'{typed} is no time of day. Write it like "05:30".')
    return f"{int(match[1]):02}:{match[2]}"


class Demand(Table):
    minutes: list[Annotated[float, Field(ge=0, le=MAX_MINUTES)]] = []
    """The times at which flows are given. Arrivals stop at the last."""
    flow_veh_h: dict[str, float | list[float]] = {}
    between: Literal["linear", "step"] = "linear"
    exit_share: dict[str, Share | list[Share]] = {}
    truck_share: float = Field(0.02, ge=0, le=1)
    slowed_to_km_h: dict[str, Speed | list[Speed]] = {}
    """By link. It stands for a queue whose cause lies outside the scenario."""
    counted: bool = False
    """Whether the flows are what came on one day, so that chance must not change their totals."""
    start: str | None = None
    """The time of day at minute 0."""

    @field_validator("start", mode="before")
    @classmethod
    def _check_start(cls, start: object) -> str | None:
        return None if start is None else time_of_day(start)

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_flows()
        for key in ("exit_share", "slowed_to_km_h") if self.minutes else ():
            for name, values in getattr(self, key).items():
                if isinstance(values, list) and len(values) != len(self.minutes):
                    raise ValueError(f"{key}.{name} has {len(values)} values. Give one, or one a time.")
        return self

    def held(self, values: float | list[float], times: Array) -> Array:
        """A share or a speed at times in seconds. Each holds until the next, and the last for good."""
        index = np.searchsorted(60 * np.array(self.minutes), times, side="right") - 1
        return np.broadcast_to(values, len(self.minutes))[np.maximum(index, 0)]

    def _check_flows(self) -> None:
        if len(self.minutes) < 2 or np.any(np.diff(self.minutes) <= 0):
            raise ValueError("minutes: give two or more rising times, such as [0, 60], or name a csv file.")
        if not self.flow_veh_h:
            raise ValueError("flow_veh_h: missing. Give a flow for each entry link and on-ramp.")
        for origin, flows in self.flow_veh_h.items():
            if isinstance(flows, list) and len(flows) != len(self.minutes):
                raise ValueError(f"flow_veh_h.{origin} has {len(flows)} values. Give one, or one a time.")
            if not 0 <= np.min(flows) <= np.max(flows) <= MAX_FLOW_VEH_H:
                raise ValueError(f"flow_veh_h.{origin}: give flows from 0 to {MAX_FLOW_VEH_H}.")

    def flow(self, origin: str, times: Array) -> Array:
        """The flow in veh/s at times in seconds."""
        knots = 60 * np.array(self.minutes)
        flows = np.broadcast_to(self.flow_veh_h[origin], knots.shape) / 3600
        if self.between == "step":
            values = flows[np.searchsorted(knots, times, side="right") - 1]
        else:
            values = np.interp(times, knots, flows)
        return np.where((times >= knots[0]) & (times < knots[-1]), values, 0.0)

    def arrivals(self, origin: str, scale: float, random: np.random.Generator) -> Array:
        """Arrival times in seconds, in order. They are Poisson, unless the flows are `counted`."""
        seconds = np.arange(np.ceil(60 * self.minutes[-1]) + 1)
        expected = np.concatenate([[0.0], np.cumsum(scale * self.flow(origin, seconds[:-1] + 0.5))])
        if self.counted:
            firsts = np.arange(int(expected[-1] + random.random())) // COUNTED_RUN * COUNTED_RUN
            draws = np.sort(random.uniform(firsts, np.minimum(firsts + COUNTED_RUN, expected[-1])))
        else:
            draws = np.sort(random.uniform(0, expected[-1], random.poisson(expected[-1])))
        return np.interp(draws, expected, seconds)
