"""Everything, besides the scenario, that decides a run's result."""

import json
from typing import Any, Literal

from pydantic import Field, field_validator

from controller.laws.catalogue import settle_parameters
from controller.parameters import DEFAULT_CONFIDENCE
from networks.files.toml import Table
from networks.scenarios.days import Days
from networks.scenarios.detector_faults import Faults
from networks.scenarios.scenario import Scenario

MAX_SEED = 2**31 - 1
# These settings reach only the controllers that have a parameter of the same name.
PASSED_ON = ("confidence", "solver")


def fold_name(name: str) -> str:
    """Built-in names match in any letter case. A file's or a class's must stay as it is."""
    return name.strip() if ":" in name or name.strip().endswith(".py") else name.strip().casefold()


class SharedSettings(Table):
    """Those that the runs of a study have in common."""

    parameters: dict[str, Any] = {}
    demand: str = "peak"
    demand_scale: float = Field(default=1.0, gt=0, le=10)
    detectors: Literal["clean", "degraded"] = "clean"
    faults: dict[str, float] = {}
    confidence: float = Field(default=DEFAULT_CONFIDENCE, ge=0.5, lt=1)
    solver: Literal["auto", "gurobi", "highs"] = "auto"
    backend: Literal["libsumo", "traci"] = "libsumo"
    gui: bool = False
    end_s: float | None = Field(default=None, gt=0)
    warm_up_s: float = Field(default=0.0, ge=0)
    extras: list[Literal["emissions", "safety"]] = []
    days: Days = "fixed"
    plant: Literal["sumo", "macro"] = "sumo"

    @field_validator("extras", mode="before")
    @classmethod
    def _list_extras(cls, names: Any) -> Any:
        """In one order and spelling, so that equal settings share a folder."""
        listed = names.split(",") if isinstance(names, str) else names
        if not isinstance(listed, list | tuple):
            return listed
        return sorted({str(name).strip().casefold() for name in listed} - {""})

    @field_validator("demand")
    @classmethod
    def _fold_demand(cls, name: str) -> str:
        return name.strip().casefold()

    @field_validator("faults", mode="before")
    @classmethod
    def _check_faults(cls, levels: Any) -> dict[str, float]:
        return Faults.model_validate(levels).model_dump(exclude_unset=True)

    @field_validator("parameters")
    @classmethod
    def _as_stored(cls, parameters: dict[str, Any]) -> dict[str, Any]:
        """Plain JSON values, so that settings read back from a folder equal those that were run."""
        try:
            return json.loads(json.dumps(parameters, allow_nan=False, default=lambda array: array.tolist()))
        except (AttributeError, ValueError):
            raise ValueError("give finite numbers, words, or lists of them.") from None


class RunSettings(SharedSettings):
    """Everything, besides the scenario, that decides a run's result.

    Args:
        controller: A built-in name, `file.py:Class` or `module:Class`.
        seed: Decides the arrivals, the drivers and the detectors' faults.
        parameters: The controller's, laid over the scenario's `[controllers.NAME]` table.
        demand: One of the scenario's demands.
        demand_scale: Multiplies every flow.
        detectors: `clean` or `degraded`.
        faults: Levels of detector faults, laid over those of `detectors`.
        confidence: The probability with which each chance constraint holds.
        solver: `auto`, `gurobi` or `highs`.
        backend: `libsumo` or `traci`.
        gui: Whether to show the run in sumo-gui.
        end_s: The time at which to stop, instead of when all vehicles have arrived.
        warm_up_s: How long after the start the measures begin.
        extras: Further measures, which cost time: `emissions` (fuel and CO2) and `safety` (conflicts).
        days: `fixed`, or `mixed`: the seed also draws the demand, weather, incident and detectors' state.
        plant: What stands in for the road: `sumo`, or `macro`, the fast plant.
    """

    controller: str = "robust"
    seed: int = Field(default=1, ge=0, le=MAX_SEED)

    @field_validator("controller")
    @classmethod
    def _fold_controller(cls, name: str) -> str:
        return fold_name(name)

    def asked_of_controller(self) -> dict[str, Any]:
        """The settings that outrank the scenario's table. Stored ones do not show which were typed."""
        usual = RunSettings.model_fields
        return {key: getattr(self, key) for key in PASSED_ON if getattr(self, key) != usual[key].default}

    def controller_parameters(self, scenario: Scenario) -> dict[str, Any]:
        """Those that the controller is given, the scenario's included."""
        tuned = scenario.controller_parameters(self.controller, {})
        return settle_parameters(self.controller, tuned, self.parameters, **self.asked_of_controller())
