"""Searches for the fast plant's parameters, by the cross-entropy method."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from controller.diagram import Array
from networks.scenarios.macro_fit import BottleneckFit, MacroFit
from rampmeter.calibrating.macro_replay import Replay
from rampmeter.runs.macro.conditions import Conditions
from rampmeter.runs.macro.grid import DIVERGES, MERGES, Grid

CANDIDATES, KEPT = 24, 8
MOVING, NARROWING = 0.7, 0.15
# With few runs, each is replayed more often, so that luck does not choose among the candidates.
LEAST_REPLAYS = 24
# The cost of being one spread from a default, against one run's score. It settles what the runs do not show.
PULL_TO_DEFAULTS = 0.06

# How far each may well be from its default, as the standard deviation of its logarithm.
SPREADS = {
    "free_speed_share": 0.02,
    "slowing": 0.4,
    "capacity_veh_h_lane": 0.05,
    "capacity_drop": 0.4,
    "jam_density_veh_km_lane": 0.15,
    "capacity_std": 0.4,
    "jam_below_share": 0.2,
    "jam_age_s": 0.6,
    "ramp_load": 0.25,
    "queued_ramp_load": 0.25,
    "exit_load": 0.2,
    "ramp_discharge_veh_h_lane": 0.08,
    "meter_acceleration_m_s2": 0.5,
    "incident_flow_veh_h_lane": 0.12,
    "weather_exponent": 0.3,
}
BOTTLENECK_SPREADS = {"capacity_veh_h_lane": 0.08, "capacity_drop": 0.4}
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

    def fit(self, point: Array) -> MacroFit:
        steps = iter(point.tolist())
        shared = {key: spread * next(steps) for key, spread in SHARED_SPREADS.items()}

        def moved(table: type[MacroFit | BottleneckFit], spreads: dict[str, float]) -> dict[str, Any]:
            return {
                key: table.model_fields[key].default * np.exp(shared.get(key, 0) + spread * next(steps))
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
        return MacroFit(**(values | self._known))


def search(replay: Replay, space: Space, rounds: int, announce: Callable[[str], None]) -> MacroFit:
    random = np.random.default_rng(0)
    centre, variance, centres = np.zeros(space.size), np.ones(space.size), []
    weights = np.log((KEPT + 0.5) / np.arange(1, KEPT + 1))
    weights /= weights.sum()
    attempts = max(2, LEAST_REPLAYS // len(replay.sumo.delay))
    for number in range(1, rounds + 1):
        steps = np.sqrt(variance) * random.standard_normal((CANDIDATES // 2, space.size))
        points = centre + np.vstack([steps, -steps])
        scores = replay.scores(replay.run(list(map(space.fit, points)), attempts, random))
        pull = PULL_TO_DEFAULTS * np.sum(points**2, axis=1) / len(replay.sumo.delay)
        best = points[np.argsort(scores + pull)[:KEPT]]
        variance += NARROWING * (weights @ (best - centre) ** 2 - variance)
        centre = centre + MOVING * (weights @ best - centre)
        centres.append(centre)
        if number % 10 == 0:
            announce(f"Fitting the fast plant: round {number} of {rounds}, error {np.median(scores):.3f}")
    # Each round has its own luck, which the mean of the last ones evens out.
    return space.fit(np.mean(centres[-max(1, rounds // 6) :], axis=0))


def _allowed(table: type[MacroFit | BottleneckFit], values: dict[str, Any]) -> dict[str, Any]:
    """Within each field's bounds, and to four figures."""
    kept = {}
    for key, value in values.items():
        low, high = table.model_fields[key].metadata
        kept[key] = float(f"{min(max(value, low.ge), high.le):.4g}")
    return kept
