"""Searches for the fast plant's parameters, by the Gauss-Newton method."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from controller.diagram import Array
from networks.scenarios.macro_fit import BottleneckFit, MacroFit
from rampmeter.calibrating.macro_misses import Misses
from rampmeter.calibrating.macro_replay import Replay
from rampmeter.runs.macro.conditions import Conditions
from rampmeter.runs.macro.grid import DIVERGES, MERGES, Grid

RUNS_A_ROUND, LEAST_RUNS_A_ROUND = 40, 8
# In spreads: how far each parameter is moved to find its slope, and how far any may move in a round.
PROBE, LONGEST_MOVE = 0.3, 1.0
# The cost of being one spread from a default, as a share of the squared error of one run.
# It settles what the runs do not show.
PULL_TO_DEFAULTS = 0.1
# The weight of the earlier rounds' curvature.
MEMORY = 0.6
# After a third of the rounds, moves are divided by a number that grows by this much in each.
SETTLING = 0.5
# Drivers can be so unlike the defaults that no small move shows any change. So all default flows are first
# tried at these shares, and the best is taken if it leaves less than CLEARLY_BETTER of the error.
FLOW_SCALES = 0.75 ** np.arange(10)
CLEARLY_BETTER = 0.7

# How far each may well be from its default, as the standard deviation of its logarithm.
SPREADS = {
    "free_speed_share": 0.02,
    "slowing": 0.4,
    "capacity_veh_h_lane": 0.05,
    "capacity_drop": 0.4,
    "jam_density_veh_km_lane": 0.15,
    "queue_flow_drop": 0.5,
    "auxiliary_lane_share": 0.5,
    "capacity_std": 0.5,
    "jam_below_share": 0.2,
    "jam_range_share": 0.5,
    "jam_age_s": 0.6,
    "jam_fade_s": 0.6,
    "ramp_priority": 0.4,
    "ramp_load": 0.25,
    "queued_ramp_load": 0.25,
    "exit_load": 0.2,
    "ramp_discharge_veh_h_lane": 0.08,
    "meter_acceleration_m_s2": 0.5,
    "incident_flow_veh_h_lane": 0.12,
    "incident_capacity_drop": 0.5,
    "weather_exponent": 0.3,
}
BOTTLENECK_SPREADS = {"capacity_veh_h_lane": 0.06, "capacity_drop": 0.4, "slowing": 0.4}
# All capacities also move together, and so do all drops.
SHARED_SPREADS = {"capacity_veh_h_lane": 0.08, "capacity_drop": 0.4}


class Space:
    """Turns a point, which counts spreads from the defaults, into a fit with the `known` values."""

    def __init__(self, grid: Grid, conditions: Sequence[Conditions], known: dict[str, Any]) -> None:
        self._grid, self._known = grid, known
        self.size = len(SPREADS) + len(SHARED_SPREADS) + len(BOTTLENECK_SPREADS) * len(grid.bottlenecks)
        turning = np.mean([one.turn_flows for one in conditions], axis=0)
        lanes = [grid.road.links[link].lanes for _, link in grid.bottlenecks]
        necks, turns = grid.network.sides.T
        self._side_flows = 3600 * np.bincount(necks, turning[turns], len(lanes)) / lanes

    def fit(self, point: Array, flow_scale: float, occupancy_factors: dict[str, float]) -> MacroFit:
        steps = iter(point.tolist())
        shared = {key: spread * next(steps) for key, spread in SHARED_SPREADS.items()}

        def moved(table: type[MacroFit | BottleneckFit], spreads: dict[str, float]) -> dict[str, Any]:
            return {
                key: table.model_fields[key].default
                * (flow_scale if key.endswith("_veh_h_lane") else 1)
                * np.exp(shared.get(key, 0) + spread * next(steps))
                for key, spread in spreads.items()
            }

        values, usual = _allowed(MacroFit, moved(MacroFit, SPREADS)), MacroFit.model_fields
        values |= {MERGES: {}, DIVERGES: {}}
        for (kind, link), side_flow in zip(self._grid.bottlenecks, self._side_flows, strict=True):
            own, load = (
                moved(BottleneckFit, BOTTLENECK_SPREADS),
                "ramp_load" if kind == MERGES else "exit_load",
            )
            # So that a change of load alone leaves the capacity under the usual traffic as it was.
            own["capacity_veh_h_lane"] += (values[load] - usual[load].default) * side_flow
            values[kind][self._grid.road.links[link].name] = _allowed(BottleneckFit, own)
        return MacroFit(**(values | self._known), occupancy_factors=occupancy_factors)


def search(replay: Replay, space: Space, rounds: int, announce: Callable[[str], None]) -> MacroFit:
    """For the least squared error of the plant's mean."""
    random, axes, misses = np.random.default_rng(0), np.eye(space.size), Misses(replay)
    centre, probes, curvature = np.zeros(space.size), np.zeros(space.size), 0 * axes
    factors: dict[str, float] = {}
    pull, scale = PULL_TO_DEFAULTS / len(replay.runs), _flow_scale(misses, space)
    for number in range(1, rounds + 1):
        probes = PROBE * random.choice([-1, 1], space.size) if number % 2 else -probes
        fits = [space.fit(point, scale, factors) for point in centre + np.vstack([0 * centre, probes * axes])]
        error, slope, bend = _squared_error(misses.of(_choose(misses.kinds, random), fits, random), probes)
        curvature += (1 - MEMORY if number > 1 else 1) * (bend / error - curvature)
        move = _bounded_move(curvature, slope / error + pull * centre, pull)
        # Each round has its own luck, which ever shorter moves even out.
        centre += move / max(1, 1 + SETTLING * (number - rounds / 3))
        factors = misses.occupancy_factors(fits[0])
        if number % 5 == 0:
            announce(f"Fitting the fast plant: round {number} of {rounds}")
    return space.fit(centre, scale, factors)


def _flow_scale(misses: Misses, space: Space) -> float:
    random, fits = (
        np.random.default_rng(1),
        [space.fit(np.zeros(space.size), scale, {}) for scale in FLOW_SCALES],
    )
    terms = misses.of(_choose(misses.kinds, random), fits, random)
    errors = np.sum([np.sum(own.mean(axis=0) ** 2, axis=0) for own in terms], axis=0)
    return float(FLOW_SCALES[errors.argmin()]) if errors.min() < CLEARLY_BETTER * errors[0] else 1.0


def _choose(kinds: Sequence[object], random: np.random.Generator) -> list[int]:
    """A round's runs: of each kind in turn, so that none is left out. If they are few, each is repeated."""
    order = random.permutation(len(kinds)).tolist()
    turns = {
        run: sum(kinds[other] == kinds[run] for other in order[:place]) for place, run in enumerate(order)
    }
    return (sorted(order, key=turns.__getitem__) * math.ceil(LEAST_RUNS_A_ROUND / len(order)))[:RUNS_A_ROUND]


def _bounded_move(curvature: Array, slope: Array, damping: float) -> Array:
    while (
        np.abs(move := np.linalg.solve(curvature + damping * np.eye(len(slope)), -slope)).max() > LONGEST_MOVE
    ):
        damping *= 1.5
    return np.asarray(move, float)


def _squared_error(terms: Iterable[Array], probes: Array) -> tuple[float, Array, Array]:
    """With half its slope and curvature.

    Each attempt's slopes meet the other's misses. Its own would reward a plant for having no luck.
    """
    error, slope, curvature = 1e-9, np.zeros(len(probes)), np.zeros((len(probes), len(probes)))
    for misses in terms:
        middle, slopes = misses[..., 0], (misses[..., 1:] - misses[..., :1]) / probes
        error += np.sum(middle.mean(axis=0) ** 2)
        slope += (middle[0] @ slopes[1] + middle[1] @ slopes[0]) / 2
        mean = slopes.mean(axis=0)
        curvature += mean.T @ mean
    return error, slope, curvature


def _allowed(table: type[MacroFit | BottleneckFit], values: dict[str, Any]) -> dict[str, Any]:
    """Within each field's bounds, and to four figures."""
    kept = {}
    for key, value in values.items():
        low, high = table.model_fields[key].metadata
        kept[key] = float(f"{min(max(value, low.ge), high.le):.4g}")
    return kept
