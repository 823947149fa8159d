"""The cell model as a plant."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from controller.diagram import Array
from controller.errors import InputError, suggest
from controller.interface import Readings
from controller.limits import rests_in_green
from controller.plant import Evidence, RunTruth, Snapshot
from networks.scenarios.macro_fit import MacroFit
from networks.scenarios.scenario import Scenario
from rampmeter.runs.macro.conditions import Conditions, usual_demand
from rampmeter.runs.macro.grid import DIVERGES, MERGES, Grid, Survey
from rampmeter.runs.macro.tracing import is_drained, trace
from rampmeter.runs.settings import RunSettings

FAIR_DELAY_RATIO = 1.25

UNFITTED = (
    "The fast plant is not fitted to this scenario, so its traffic may be far from SUMO's. Run calibrate."
)
OUTDATED = "The road or its drivers have changed since the fast plant was fitted. Run calibrate again."
POOR_FIT = "The fast plant fits this scenario poorly: it gave {:.0%} of SUMO's delay in the runs of its fit."
OWN_ARRIVALS = (
    "The fast plant draws random arrivals at the flows that calibrate counted, "
    "so a seed's vehicles are not those of the SUMO model."
)
NO_BYPASS = "The fast plant leaves out the vehicles that pass beside a meter."


def check_macro(scenario: Scenario, settings: RunSettings) -> None:
    """Refuses what only SUMO can do."""
    asked = {
        "--gui": settings.gui,
        "--extras": settings.extras,
        "--backend traci": settings.backend == "traci",
    }
    for option in filter(asked.get, asked):
        raise InputError(f"{option} needs SUMO, but the plant is macro. Leave it out, or use --plant sumo.")
    usual_demand(scenario, settings.demand)


class MacroPlant:
    """Runs until every vehicle has arrived, or to the end time."""

    name = "macro"
    gives = frozenset({Evidence.TRAFFIC, Evidence.TRIPS, Evidence.RAMP_WAITS})

    def __init__(
        self,
        scenario: Scenario,
        settings: RunSettings,
        progress: Callable[[float, float], None] | None = None,
    ) -> None:
        # These are slow to load, and a run in SUMO has no use for them.
        from controller.traffic.cell_steps import CellTraffic
        from rampmeter.runs.macro.loops import Loops
        from rampmeter.runs.macro.truth import CellTruth

        check_macro(scenario, settings)
        self._fit = fit = scenario.macro or MacroFit()
        survey = Survey.of(scenario)
        self.grid = grid = Grid(scenario, survey, fit.desired_speed_share)
        if not self._is_outdated():
            _check_names(grid, fit)
        self.road, self.shapes = grid.road, survey.shapes
        self._conditions = conditions = Conditions(grid, settings)
        self.day, self._inputs, self._progress = conditions.day, conditions.inputs(), progress
        weather = conditions.speed_factor, conditions.capacity_factor
        self._traffic = CellTraffic(grid.network, grid.traits([fit], *weather))
        self._vehicles = self._traffic.vehicles[:, 0]
        self._loops, self._truth = Loops(grid, settings.seed, fit.occupancy_factors), CellTruth(grid)
        if settings.end_s and fit.end_s and settings.end_s > fit.end_s:
            raise InputError(
                f"{scenario.name}: the fast plant knows its arrivals only up to {fit.end_s:g} s. "
                "Give an earlier --end, or calibrate with a later one."
            )
        span = (settings.end_s or fit.end_s or math.inf) - conditions.begin
        self._last_step = round(span / grid.network.step) if span < math.inf else span
        self._entered, self._exited = ([np.zeros((0, len(grid.network.first)))] for _ in range(2))
        self._steps_done, self._delay = 0, 0.0

    def advance(self, rates: Array) -> Readings | None:
        grid, conditions, done = self.grid, self._conditions, self._steps_done
        steps = int(min(grid.steps, self._last_step - done))
        if steps <= 0 or (done >= len(conditions.arrivals) and is_drained(self._vehicles)):
            return None
        inputs = next(self._inputs)
        inputs = inputs._replace(arrivals=inputs.arrivals[:steps], luck=inputs.luck[:steps])
        allowed = np.where(rests_in_green(self.road, rates), np.inf, rates)
        self._moves = moves = self._traffic.advance(inputs, allowed[:, None])
        self._steps_done += steps
        self._entered.append(moves.entered[..., 0])
        self._exited.append(moves.exited[..., 0])
        self._delay += moves.spent.sum() - grid.free_time @ moves.left[:, 0] / conditions.speed_factor
        if steps < grid.steps:
            return None
        elapsed = (done // steps + 1) * self.road.period
        if self._progress:
            self._progress(
                elapsed, max(elapsed, min(self._last_step, len(conditions.arrivals)) * grid.network.step)
            )
        return self._loops.read(conditions.begin + elapsed, self._vehicles, moves)

    def snapshot(self) -> Snapshot:
        seen = self._truth.snapshot(self._vehicles, self._moves)
        return replace(seen, passed=self._loops.passed_meters, count_delay=lambda: float(self._delay))

    def finish(self) -> RunTruth:
        grid, fit = self.grid, self._fit
        entered, exited = np.concatenate(self._entered), np.concatenate(self._exited)
        trips, waits = trace(grid, self._conditions, entered, exited, self._vehicles)
        notes = {
            UNFITTED: not fit.runs,
            OUTDATED: self._is_outdated(),
            POOR_FIT.format(fit.delay_ratio): not 1 / FAIR_DELAY_RATIO <= fit.delay_ratio <= FAIR_DELAY_RATIO,
            OWN_ARRIVALS: grid.scenario.sumo,
            NO_BYPASS: any(ramp.bypass_loops for ramp in self.road.on_ramps),
        }
        return RunTruth(len(entered) * grid.network.step, trips, waits, notes=tuple(filter(notes.get, notes)))

    def _is_outdated(self) -> bool:
        return bool(self._fit.runs) and self._fit.road_digest != self.grid.digest()


def _check_names(grid: Grid, fit: MacroFit) -> None:
    tables = {
        table: [grid.road.links[link].name for kind, link in grid.bottlenecks if kind == table]
        for table in (MERGES, DIVERGES)
    }
    tables["link_capacity_veh_h_lane"] = [link.name for link in grid.road.links]
    for table, known in tables.items():
        for name in sorted(getattr(fit, table).keys() - known):
            raise InputError(
                f"{grid.scenario.name}: macro.{table}: '{name}' is not one of them. {suggest(name, known)}"
            )
