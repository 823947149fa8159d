"""Everything, besides the scenario, that decides a run's result."""

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import Field, field_validator

from networks.toml_files import Table, validate


class RunSettings(Table):
    controller: str = "robust"
    parameters: dict[str, Any] = {}
    """Laid over the scenario's [controllers.NAME] table."""
    seed: int = Field(default=1, ge=0, lt=2**31)
    demand: str = "peak"
    demand_scale: float = Field(default=1.0, gt=0, le=10)
    detectors: Literal["clean", "degraded"] = "clean"
    faults: dict[str, float] = {}
    """Laid over the fault levels that `detectors` names."""
    confidence: float = Field(default=0.975, ge=0.5, lt=1)
    solver: Literal["auto", "gurobi", "highs"] = "auto"
    backend: Literal["libsumo", "traci"] = "libsumo"
    gui: bool = False
    end_s: float | None = Field(default=None, gt=0)

    @field_validator("controller", "demand")
    @classmethod
    def _fold_case(cls, name: str) -> str:
        return name.strip() if ":" in name or name.endswith(".py") else name.strip().casefold()


def settings_from_options(options: Mapping[str, Any], parameters: dict[str, Any]) -> RunSettings:
    """The settings among a command's options."""
    chosen = {name: options[name] for name in RunSettings.model_fields if name in options}
    return validate(RunSettings, chosen | {"end_s": options["end"], "parameters": parameters}, "command line")
