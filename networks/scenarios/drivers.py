"""The named sets of drivers, as attributes of SUMO's vType."""

from typing import Literal

from pydantic import Field

from networks.files.toml import Table

Attributes = dict[str, str | float]

# Unlike SUMO's default drivers, these break down at a merge and then discharge below capacity.
CAR: Attributes = {
    "carFollowModel": "IDM",
    "tau": 1.0,
    "accel": 0.8,
    "decel": 2.5,
    "length": 5.0,
    "lcAssertive": 2,
    "lcKeepRight": 0,
    "speedDev": 0.06,
}
TRUCK: Attributes = {"vClass": "truck", "length": 12.0, "maxSpeed": 27.0}

# docs/scenarios.md says what each attribute does, and benchmarks/road_realism.py checks the result.
_US_FREEWAY_CAR: Attributes = CAR | {
    "delta": 12,
    "speedFactor": 1.06,
    "tau": 1.1,
    "accel": 0.86,
    "lcAssertive": 2.2,
    "stepping": 0.5,
}
_PRESETS = {"basic": (CAR, TRUCK), "us-freeway": (_US_FREEWAY_CAR, TRUCK)}


class LinkDrivers(Table):
    """How cars and trucks drive on one link, which gives it a capacity of its own in SUMO."""

    headway_s: float | None = Field(default=None, ge=0.3, le=10)
    gap_m: float | None = Field(default=None, ge=0.5, le=20)
    """To the vehicle ahead, at rest."""

    def attributes(self) -> Attributes:
        named = {"tau": self.headway_s, "minGap": self.gap_m}
        return {name: value for name, value in named.items() if value is not None}


class Drivers(Table):
    """Attributes of SUMO's vType, laid over those of a preset."""

    car: Attributes = Field(default={})
    truck: Attributes = Field(default={})
    preset: Literal["basic", "us-freeway"] = "basic"

    def vehicle_types(self) -> dict[str, Attributes]:
        """By id. A truck is a car, but for what is said of trucks."""
        car, truck = _PRESETS[self.preset]
        return {"car": car | self.car, "truck": car | self.car | truck | self.truck}
