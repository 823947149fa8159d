"""What a controller could win by knowing more than its detectors tell. docs/results.md states the method.

`robust` is told the true state, the day's true capacities, the arrivals to come, and then all three.
No controller outside this benchmark sees any of them. The fast plant also tries roads that are not the
benchmark's: one with more room on its ramps, and one with no capacity drop.
"""

from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.mixed_days import day_options
from controller.diagram import Array
from controller.interface import Estimate, RateLimits
from controller.laws.robust import RobustMetering
from networks.building.traffic import draw_vehicles
from networks.scenarios.detector_faults import Faults
from networks.scenarios.scenario import Scenario
from rampmeter import RunResult, RunSettings, load_scenario, run_scenario
from rampmeter.analysis.intervals import mean_interval, worst_fifth
from rampmeter.runs.plants import OpenPlant, open_plant
from rampmeter.runs.run import run_plant

TOLD = {"detectors": (), "state": ("state",), "capacities": ("capacities",), "arrivals": ("arrivals",)}
TOLD["all three"] = ("state", "capacities", "arrivals")
MORE_ROOM = 3


class Informed(RobustMetering):
    def __init__(
        self, scenario: Scenario, settings: RunSettings, opened: OpenPlant, told: Sequence[str]
    ) -> None:
        super().__init__(opened.plant.road, **scenario.controller_parameters("robust", {}))
        self._plant, self._day, self._told = opened.plant, opened.day, told
        self._weather = opened.day.capacity_factor**scenario.macro.weather_exponent
        demand = opened.day.flows(scenario.demand[settings.demand])
        routes, due, route, _ = draw_vehicles(_named(scenario), demand, settings.demand_scale, settings.seed)
        origin = np.array([way[0] for way in routes])[route]
        self._due = [np.sort(due[origin == name]) for name in scenario.origins]

    def rates(self, estimate: Estimate, limits: RateLimits) -> Array:
        if "state" in self._told:
            truth = self._plant.snapshot()
            certain = np.zeros((len(truth.density),) * 2)
            estimate = replace(estimate, density=truth.density, covariance=certain, ramp_queue=truth.queue)
        return super().rates(estimate, limits)

    def _forecast(self, estimate: Estimate) -> Array:
        forecast, spans = super()._forecast(estimate), self._program.spans
        if "arrivals" not in self._told:
            return forecast
        times = estimate.time + np.cumsum([0, *spans])
        return np.array([np.diff(np.searchsorted(due, times)) for due in self._due]) / spans

    def _capacity(self, estimate: Estimate) -> tuple[Array, Array]:
        if "capacities" not in self._told:
            return super()._capacity(estimate)
        return self._weather * self._points.capacity, np.zeros(len(self._points.links))


def _named(scenario: Scenario) -> Scenario:
    """So that a route starts with its origin's name."""
    parts = {table: getattr(scenario, table) for table in ("links", "on_ramps")}
    update = {
        table: [one.model_copy(update={"edges": [one.name]}) for one in own] for table, own in parts.items()
    }
    return scenario.model_copy(update=update)


def without_drop(scenario: Scenario) -> Scenario:
    """A fast plant on which breaking down costs no capacity, which is all that metering can save."""
    tables = {
        name: {
            link: one.model_copy(update={"capacity_drop": 0.0})
            for link, one in getattr(scenario.macro, name).items()
        }
        for name in ("merges", "diverges")
    }
    return scenario.model_copy(
        update={"macro": scenario.macro.model_copy(update={"capacity_drop": 0.0, **tables})}
    )


def with_room(scenario: Scenario) -> Scenario:
    longer = [
        ramp.model_copy(
            update={"storage_m": MORE_ROOM * ramp.storage_m, "max_wait_s": MORE_ROOM * ramp.max_wait_s}
        )
        for ramp in scenario.on_ramps
    ]
    return scenario.model_copy(update={"on_ramps": longer})


def informed_run(scenario: Scenario, settings: RunSettings, told: Sequence[str]) -> RunResult:
    if "state" in told:
        settings = settings.model_copy(update={"faults": dict.fromkeys(Faults.model_fields, 0.0)})
    with open_plant(scenario, settings) as opened, closing(Informed(scenario, settings, opened, told)) as law:
        return run_plant(opened.plant, law, settings, opened.day)


def delays(name: str, plant: str, seed: int) -> dict[str, float]:
    scenario, settings = load_scenario(name), RunSettings(plant=plant, days="mixed", seed=seed)
    unmetered = settings.model_copy(update={"controller": "none"})
    results = {"none": run_scenario(scenario, unmetered)}
    results |= {label: informed_run(scenario, settings, told) for label, told in TOLD.items()}
    if plant == "macro":
        results["more room"] = informed_run(with_room(scenario), settings, ())
        results["none, with no drop"] = run_scenario(without_drop(scenario), unmetered)
    return {label: result.summary["delay_veh_h"] for label, result in results.items()}


def main() -> None:
    arguments = day_options(__doc__).parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    for road in arguments.roads:
        with ProcessPoolExecutor(arguments.jobs) as pool:
            days = list(pool.map(partial(delays, road, arguments.plant), seeds))
        table = {label: np.array([day[label] for day in days]) for label in days[0]}
        print(
            f"{road} on {arguments.plant}: delay in veh·h, its change from `detectors`, and its worst fifth"
        )
        for label, values in table.items():
            change = mean_interval(values - table["detectors"])
            print(
                f"  {label:20} {values.mean():6.0f} {values.mean() / table['none'].mean() - 1:+5.0%} "
                f"{change.value:+6.1f} ({change.low:+.1f} to {change.high:+.1f}) {worst_fifth(values):6.0f}"
            )


if __name__ == "__main__":
    main()
