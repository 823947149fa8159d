"""Replays SUMO's runs on the fast plant: the same arrivals, days and rates, under many fits at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy.sparse import vstack

from controller.diagram import Array
from controller.limits import rests_in_green
from controller.traffic.cells import Inputs
from networks.scenarios.macro_fit import MacroFit
from rampmeter.runs.macro.conditions import Conditions
from rampmeter.runs.macro.grid import Grid
from rampmeter.runs.macro.spans import before_meters, segments
from rampmeter.runs.run import RunResult

WINDOW_S = 240.0
# The fast plant gets this much longer than SUMO's longest run took, to clear its own queues.
OVERTIME = 1.1
# A model's delay cannot be matched if more of its vehicles than this never use the freeway.
MOST_ELSEWHERE = 0.15


@dataclass(frozen=True)
class Outcome:
    """The last axes are [fit, attempt, run] for the fast plant, and [run] for SUMO."""

    vehicles: Array
    """[window, place, ...]: the mean on each segment, and then before each meter."""
    delay: Array
    """In veh·s."""


def is_all_freeway(result: RunResult, conditions: Conditions) -> bool:
    drawn = len(conditions.due)  # at random, for an imported model
    return bool(drawn + 3 * drawn**0.5 >= (1 - MOST_ELSEWHERE) * result.summary["vehicles_loaded"])


class Replay:
    def __init__(self, grid: Grid, results: Sequence[RunResult], conditions: Sequence[Conditions]) -> None:
        self.grid, road = grid, grid.road
        lengths = np.array([len(result.series["time"]) for result in results])
        cut_short = np.array([result.summary["vehicles_unfinished"] > 0 for result in results])
        self._window = max(1, round(WINDOW_S / road.period))
        windows = int(np.ceil(np.where(cut_short, 1, OVERTIME) * lengths / self._window).max())
        periods = windows * self._window
        self.minutes = (np.arange(windows) + 0.5) * self._window * road.period / 60
        self._watched = np.arange(periods)[:, None] < np.where(cut_short, lengths, periods)
        self._weather = np.array([[one.speed_factor, one.capacity_factor] for one in conditions]).T

        self._rates = np.full((periods + 1, len(road.on_ramps), len(results)), np.inf)
        seen = np.zeros((periods, len(road.segment_lengths) + len(road.on_ramps), len(results)))
        for run, (series, length) in enumerate(zip((one.series for one in results), lengths, strict=True)):
            rates = series["rate_commanded"]
            self._rates[1 : length + 1, :, run] = np.where(rests_in_green(road, rates), np.inf, rates)
            seen[:length, :, run] = np.hstack(
                [series["density_true"] * road.segment_lengths, series["queue_true"]]
            )
        self.sumo = Outcome(
            seen.reshape(windows, self._window, *seen.shape[1:]).mean(axis=1),
            np.array([3600 * result.summary["delay_veh_h"] for result in results]),
        )
        self.comparable = np.array(list(map(is_all_freeway, results, conditions)))
        """The runs whose delay is that of the freeway and its ramps."""
        self._inputs = [
            {
                name: np.concatenate([getattr(one, name) for one in own], axis=-1)
                for name in ("arrivals", "shares", "closed")
            }
            for own in islice(zip(*(one.inputs() for one in conditions), strict=True), periods)
        ]
        inside, outside = before_meters(grid)
        self._places = vstack([segments(grid), inside + outside], "csr")

    def run(self, fits: Sequence[MacroFit], attempts: int, random: np.random.Generator) -> Outcome:
        """Every fit meets the same luck."""
        from controller.traffic.cell_steps import CellTraffic

        grid, runs = self.grid, len(self.sumo.delay)

        def tiled(values: Array, copies: int = len(fits) * attempts) -> Array:
            return np.tile(values, copies)

        traits = grid.traits(fits, *np.tile(self._weather, attempts))
        traffic = CellTraffic(grid.network, traits)
        vehicles = np.zeros((*self.sumo.vehicles.shape[:2], len(fits) * attempts * runs))
        delay, free_time, slower = (
            np.zeros(vehicles.shape[2]),
            grid.free_time,
            tiled(self._weather[0]),
        )
        for period, inputs in enumerate(self._inputs):
            luck = random.standard_normal((grid.steps, len(grid.bottlenecks), attempts * runs))
            given = Inputs(luck=tiled(luck, len(fits)), **{key: tiled(own) for key, own in inputs.items()})
            moves, watched = traffic.advance(given, tiled(self._rates[period])), tiled(self._watched[period])
            delay += watched * (moves.spent.sum(axis=0) - free_time @ moves.left / slower)
            vehicles[period // self._window] += watched / self._window * (self._places @ traffic.vehicles)
        shape = (len(fits), attempts, runs)
        return Outcome(vehicles.reshape(*vehicles.shape[:2], *shape), delay.reshape(shape))

    def scores(self, outcome: Outcome) -> Array:
        """Each fit's error in delay, and in the vehicles in all and at each place. It takes two attempts."""
        sumo = self.sumo
        usual_delay = max(float(sumo.delay.mean()), 1.0)
        delays = (np.log(np.maximum(own.delay, 0) + 0.05 * usual_delay) for own in (outcome, sumo))
        by_place = _ranked_error(outcome.vehicles, sumo.vehicles).sum(axis=(0, 1))
        in_all = _ranked_error(outcome.vehicles.sum(axis=1), sumo.vehicles.sum(axis=1)).sum(axis=0)
        misplaced = (by_place + in_all) * self._window * self.grid.road.period / usual_delay
        return np.asarray(np.mean(self.comparable * _ranked_error(*delays) + misplaced, axis=-1))


def _ranked_error(attempts: Array, truth: Array) -> Array:
    """The continuous ranked probability score. It is least for the right mean and the right spread."""
    spread = np.abs(attempts - np.roll(attempts, 1, axis=-2))
    return np.asarray(np.mean(np.abs(attempts - truth[..., None, None, :]) - spread / 2, axis=-2))
