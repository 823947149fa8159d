"""Importing this loads the fast plant's machine code, so that the processes forked afterwards share it."""

from networks.scenarios.scenario import Scenario
from rampmeter.runs.macro.plant import MacroPlant
from rampmeter.runs.settings import RunSettings


def _run_one_period() -> None:
    road = {
        "links": [{"name": name, "length_m": 500, "lanes": 2} for name in ("before", "merge")],
        "on_ramps": [{"name": "ramp", "link": "merge"}],
        "demand": {"peak": {"minutes": [0, 1], "flow_veh_h": {"before": 600, "ramp": 600}}},
    }
    plant = MacroPlant(Scenario.model_validate(road), RunSettings(plant="macro"))
    plant.advance(plant.road.ramp_values("max_rate"))


_run_one_period()
