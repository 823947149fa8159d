"""Repeats SUMO's runs on the fast plant: the same arrivals, days and controllers, under many fits at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy.sparse import vstack

from controller.diagram import Array
from controller.interface import Controller
from controller.laws.catalogue import controller_for
from controller.limits import rests_in_green
from controller.road import Road
from controller.traffic.cell_steps import CellTraffic
from networks.scenarios.macro_fit import MacroFit
from networks.scenarios.scenario import Scenario
from rampmeter.calibrating.macro_control import FOLLOWED_LAWS, WideLoop, side_by_side
from rampmeter.calibrating.macro_stations import Stations
from rampmeter.runs.macro.conditions import Conditions
from rampmeter.runs.macro.grid import Grid
from rampmeter.runs.macro.spans import before_meters, segments
from rampmeter.runs.run import RunResult
from rampmeter.runs.settings import RunSettings

WINDOW_S = 240.0
# The fast plant gets this much longer than SUMO took, to clear its own queues.
OVERTIME = 1.1
# A model's delay cannot be matched if more of its vehicles than this never use the freeway.
MOST_ELSEWHERE = 0.15


@dataclass(frozen=True)
class SumoRun:
    scenario: Scenario
    settings: RunSettings
    result: RunResult


@dataclass(frozen=True)
class Outcome:
    """The last axes are [fit] for one run, [fit, attempt, run] for all, and [run] for SUMO's."""

    vehicles: Array
    """[window, place, ...]: the mean on each segment, and then before each meter."""
    occupancy: Array
    """[window, station, ...]"""
    delay: Array
    """In veh·s."""


def is_all_freeway(result: RunResult, conditions: Conditions) -> bool:
    drawn = len(conditions.due)  # at random, for an imported model
    return bool(drawn + 3 * drawn**0.5 >= (1 - MOST_ELSEWHERE) * result.summary["vehicles_loaded"])


class Replay:
    def __init__(self, grid: Grid, runs: Sequence[SumoRun], conditions: Sequence[Conditions]) -> None:
        self.grid, self.runs, self.conditions, self.stations = grid, runs, conditions, Stations(grid)
        road, series = grid.road, [run.result.series for run in runs]
        cut_short = np.array([run.result.summary["vehicles_unfinished"] > 0 for run in runs])
        spans = np.ceil(np.where(cut_short, 1, OVERTIME) * [len(own["time"]) for own in series]).astype(int)
        self._window = max(1, round(WINDOW_S / road.period))
        self.minutes = (np.arange(-(-spans.max() // self._window)) + 0.5) * self._window * road.period / 60
        self._inputs = [list(islice(own.inputs(), span)) for own, span in zip(conditions, spans, strict=True)]
        inside, outside = before_meters(grid)
        self._places = vstack([segments(grid), inside + outside], "csr")
        self._laws: dict[str, tuple[Road, Controller]] = {}
        present = [
            np.hstack([own["density_true"] * road.segment_lengths, own["queue_true"]]) for own in series
        ]
        self.sumo = Outcome(
            np.stack(list(map(self._by_window, present)), axis=-1),
            np.stack([self._by_window(own["station_occupancy"]) for own in series], axis=-1),
            np.array([3600 * run.result.summary["delay_veh_h"] for run in runs]),
        )
        self.comparable = np.array(
            [is_all_freeway(run.result, own) for run, own in zip(runs, conditions, strict=True)]
        )
        """The runs whose delay is that of the freeway and its ramps."""

    def repeat_all(self, fit: MacroFit, attempts: int, random: np.random.Generator) -> Outcome:
        each = [
            vars(self.repeat(run, [fit] * attempts, random, attempts)[0]) for run in range(len(self.runs))
        ]
        return Outcome(*(np.stack([one[key] for one in each], axis=-1)[..., None, :, :] for key in each[0]))

    def repeat(
        self, run: int, fits: Sequence[MacroFit], random: np.random.Generator, lucks: int
    ) -> tuple[Outcome, Array]:
        """The fits are `lucks` equal groups, each with its own luck. Also gives the first fit's readings."""
        grid, conditions, inputs = self.grid, self.conditions[run], self._inputs[run]
        traits = grid.traits(fits, conditions.speed_factor, conditions.capacity_factor)
        traffic, loop, factors = (
            CellTraffic(grid.network, traits),
            self._loop(run, len(fits)),
            self.stations.factors(fits),
        )
        luck = random.standard_normal((len(inputs), grid.steps, len(grid.bottlenecks), lucks))
        leads = np.diff(random.standard_normal((len(inputs) + 1, len(factors), lucks)), axis=0).repeat(
            len(fits) // lucks, -1
        )
        rates = np.full((len(inputs) + 1, len(grid.road.on_ramps), len(fits)), np.inf)
        recorded = self.runs[run].result.series["rate_commanded"]
        rates[1 : len(recorded) + 1] = np.where(rests_in_green(grid.road, recorded), np.inf, recorded)[
            ..., None
        ]
        present, readings, delay = [], [], np.zeros(len(fits))
        for period, given in enumerate(inputs):
            moves = traffic.advance(
                given._replace(luck=luck[period].repeat(len(fits) // lucks, -1)), rates[period]
            )
            delay += moves.spent.sum(axis=0) - grid.free_time @ moves.left / conditions.speed_factor
            present.append(self._places @ traffic.vehicles)
            readings.append(self.stations.read(moves, factors, leads[period]))
            if loop:
                rates[period + 1] = loop.rates(readings[-1][1], traffic.vehicles, moves)
        read = np.swapaxes(readings, 0, 1)
        return Outcome(self._by_window(np.array(present)), self._by_window(read[1]), delay), read[..., 0]

    def control(self, run: int) -> str:
        """The same for runs whose controller and parameters are."""
        own = self.runs[run]
        return f"{own.settings.controller} {sorted(own.settings.controller_parameters(own.scenario).items())}"

    def _loop(self, run: int, copies: int) -> WideLoop | None:
        """Any other controller's rates are replayed."""
        own, key = self.runs[run], f"{self.control(run)} {copies} {self.conditions[run].road.bottlenecks}"
        if own.settings.controller not in FOLLOWED_LAWS:
            return None
        if key not in self._laws:
            wide, settings = side_by_side(self.conditions[run].road, copies), own.settings
            tables = own.scenario.controller_parameters
            self._laws[key] = (
                wide,
                controller_for(settings.controller, wide, tables, settings.parameters, seed=0),
            )
        return WideLoop(self.grid, *self._laws[key])

    def _by_window(self, values: Array) -> Array:
        padded = np.zeros((len(self.minutes) * self._window, *values.shape[1:]))
        padded[: len(values)] = values
        return padded.reshape(len(self.minutes), self._window, *values.shape[1:]).mean(axis=1)
