"""Takes turns between the fast plant and SUMO, until a corridor's drivers and demands suit them both."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from controller.diagram import Array
from controller.errors import RunError
from controller.laws.bottlenecks import protectors
from controller.road import Bottleneck
from networks.corridors.drafting import SPEED_AT_LIMIT, Draft
from networks.corridors.findings import recurrent_queues
from networks.corridors.measurements import INTERVAL_S, Span
from networks.corridors.observations import USUAL, ObservedDay
from networks.corridors.series import mean
from networks.files.toml import validate
from networks.scenarios.macro_fit import MacroFit
from networks.scenarios.road import make_road
from networks.scenarios.scenario import Scenario
from rampmeter.corridors.response import Drivers
from rampmeter.corridors.search import Search, SumoRun
from rampmeter.results.files import read_run
from rampmeter.results.folders import run_folder
from rampmeter.results.provenance import describe_inputs, digest
from rampmeter.runs.macro.grid import Grid, Survey
from rampmeter.runs.run import RunResult, run_scenario
from rampmeter.runs.settings import RunSettings
from rampmeter.studies.batch import run_batch
from rampmeter.studies.tuning import FIRST_SEED
from rampmeter.validating.agreement import Agreement, Traffic, station_traffic

MOST_SEARCHED_DAYS = 5
RUNS_A_ROUND = 2
TRIAL_INTERVALS = 15
"""A trial in SUMO is a day squeezed into this many, which shows the same bottlenecks at less cost."""


@dataclass(frozen=True)
class Fit:
    scenario: Scenario
    checks: dict[str, Agreement]
    """Of the fitted dates that SUMO ran in full."""


class Fitter:
    def __init__(
        self, draft: Draft, name: str, folder: Path, jobs: int | None, announce: Callable[[str], None]
    ) -> None:
        self._draft, self._seen, self._search = draft, draft.seen, Search(draft)
        self._name, self._folder, self._jobs, self._announce = name, folder, jobs, announce
        self._warm_up = (draft.seen.hours.begin - draft.seen.span.begin) // INTERVAL_S
        self._runs: list[SumoRun] = []

    def fit(self, rounds: int) -> Fit:
        """The last of two or more rounds runs whole days, and the others run trials."""
        seen, search, say = self._seen, self._search, self._announce
        typical = self._most_typical()
        searched, shown = [seen.days[name] for name in typical], typical[:RUNS_A_ROUND]
        confirms = rounds > 1
        for number in range(1, rounds + 1 - confirms):
            say(f"Round {number} of {rounds}: searching on the fast plant, then trying the result in SUMO.")
            drivers = search.fit_drivers(searched)
            days = [seen.days[name].hastened(self._warm_up, TRIAL_INTERVALS) for name in shown]
            self._ask_sumo(
                drivers,
                {f"trial{n}": (day, search.steered_demand(day, drivers)) for n, day in enumerate(days)},
            )
        say("Searching on the fast plant for the final capacities.")
        drivers, entries, results = search.fit_drivers(searched), {}, {}
        if confirms:
            say(f"Round {rounds} of {rounds}: confirming {' and '.join(shown)} in SUMO.")
            entries = {name: search.recover_demand(seen.days[name], drivers) for name in shown}
            results = self._ask_sumo(drivers, {name: (seen.days[name], entries[name]) for name in entries})
        for number, (name, day) in enumerate(seen.days.items(), 1):
            if name not in entries:
                say(f"Recovering demand {number} of {len(seen.days)}: {name}.")
                entries[name] = search.recover_demand(day, drivers)
        scenario = self._scenario(drivers, {name: (day, entries[name]) for name, day in seen.days.items()})
        last = self._runs[len(self._runs) - len(results) :]
        checks = {
            name: self._agreement(run.day, run.traffic) for name, run in zip(results, last, strict=True)
        }
        macro = search.macro(drivers)
        scenario = self._with_bottlenecks(self._with_macro(scenario, macro, results))
        return Fit(_with_merge_flows(scenario, macro.capacity_drop), checks)

    def _most_typical(self) -> list[str]:
        """Fitted dates, the nearest to the usual speeds first. Those with a queue go before the others."""
        seen = self._seen

        def oddness(name: str) -> float:
            return float(mean((seen.days[name].speed - seen.days[USUAL].speed) ** 2, None))

        ranked = sorted((not queues, oddness(str(day)), str(day)) for day, queues in seen.queues.items())
        return [name for *_, name in ranked[:MOST_SEARCHED_DAYS]]

    def _ask_sumo(
        self, drivers: Drivers, days: Mapping[str, tuple[ObservedDay, Array]]
    ) -> dict[str, RunResult]:
        """Runs the days, and learns from them. Equal inputs share a folder, which is how a fit resumes."""
        scenario, seed = self._scenario(drivers, days), FIRST_SEED + len(self._runs)
        runs = [
            RunSettings(controller="none", demand=name, seed=seed + number, end_s=INTERVAL_S * len(entry))
            for number, (name, (_, entry)) in enumerate(days.items())
        ]
        folder = self._folder / digest(describe_inputs(scenario, runs))
        for row in run_batch(scenario, runs, folder, self._jobs, self._announce):
            if "error" in row:
                raise RunError(f"{folder}: the run with seed {row['seed']} failed: {row['error']}")
        road, results = make_road(scenario), {run.demand: read_run(run_folder(folder, run)) for run in runs}
        by_name = {station.name: station for station in road.stations}
        stations = [by_name[station.name] for station in self._seen.stretch.stations]
        for name, (day, entry) in days.items():
            traffic = station_traffic(
                results[name].series, stations, road.period, Span(0, INTERVAL_S * len(entry))
            )
            self._runs.append(SumoRun(drivers, day, entry, traffic))
        self._search.learn_response(self._runs)
        return results

    def _agreement(self, day: ObservedDay, simulated: Traffic) -> Agreement:
        measured, simulated = (
            Traffic(flow[self._warm_up :], speed[self._warm_up :])
            for flow, speed in ((day.flow, day.speed), simulated)
        )
        names = [station.name for station in self._seen.stretch.stations]
        return Agreement(names, self._seen.hours, measured, simulated, slice(None))

    def _scenario(self, drivers: Drivers, days: Mapping[str, tuple[ObservedDay, Array]]) -> Scenario:
        table = self._draft.table(self._name, {name: self._draft.demand(*own) for name, own in days.items()})
        # Vehicles from a ramp would brake at the merge if their headway were much shorter.
        table["drivers"]["car"] |= {
            "accel": drivers.acceleration,
            "tau": round(float(np.median(drivers.headways)), 2),
        }
        macro = self._search.macro(drivers)
        for link, headway in zip(table["links"], drivers.headways.tolist(), strict=False):
            link |= {
                "free_flow_speed_km_h": round(SPEED_AT_LIMIT * link["speed_limit_km_h"]),
                "capacity_veh_h_lane": round(macro.link_capacity_veh_h_lane[link["name"]], -1),
                "jam_density_veh_km_lane": round(macro.jam_density_veh_km_lane),
                "drivers": {"headway_s": headway, "gap_m": drivers.gap},
            }
        return validate(Scenario, table, "the corridor's scenario")

    def _with_macro(self, scenario: Scenario, macro: MacroFit, results: Mapping[str, RunResult]) -> Scenario:
        known: dict[str, Any] = {
            "runs": len(self._runs),
            "road_digest": Grid(scenario, Survey.of(scenario), 1.0).digest(),
        }
        fit = macro.model_copy(update=known)
        if results:
            fitted, end_s = (
                scenario.model_copy(update={"macro": fit}),
                self._seen.span.end - self._seen.span.begin,
            )
            replays = (
                run_scenario(
                    fitted,
                    RunSettings(
                        controller="none", plant="macro", demand=name, seed=own.summary["seed"], end_s=end_s
                    ),
                )
                for name, own in results.items()
            )
            fast, slow = (
                sum(one.summary["delay_veh_h"] for one in own) for own in (replays, results.values())
            )
            fit = fit.model_copy(update={"delay_ratio": round(fast / max(slow, 1e-3), 2)})
        return scenario.model_copy(update={"macro": fit})

    def _with_bottlenecks(self, scenario: Scenario) -> Scenario:
        """Tells the controllers of those that a meter can protect."""
        road = make_road(scenario)
        names = [station.name for station in road.stations]
        heads = [queue.station for queue in recurrent_queues(self._seen) if not queue.from_downstream]
        listed = [{"station": name} for name in heads if protectors(road, Bottleneck(names.index(name)))]
        table: dict[str, Any] = scenario.model_dump(exclude_unset=True) | {"bottlenecks": listed}
        return validate(Scenario, table, "the corridor's scenario")


def _with_merge_flows(scenario: Scenario, drop: float) -> Scenario:
    """Tells the controllers of each merge's capacity drop."""
    table = scenario.model_dump(exclude_unset=True)
    for ramp, merge in zip(table["on_ramps"], make_road(scenario).on_ramps, strict=True):
        capacity = round(3600 * merge.breakdown_flow)
        ramp["breakdown_flow_veh_h"] = capacity
        ramp["discharge_flow_veh_h"] = round((1 - drop) * capacity)
    return validate(Scenario, table, "the corridor's scenario")
