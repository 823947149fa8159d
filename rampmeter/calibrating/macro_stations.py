"""What the stations read in many runs at once, and the factors that make them read as SUMO's do."""

from collections.abc import Sequence

import numpy as np

from controller.diagram import Array
from controller.traffic.cells import Moves
from networks.scenarios.macro_fit import MacroFit
from rampmeter.runs.macro.grid import Grid
from rampmeter.runs.macro.loops import FLOWING_SHARE, lead_variance

LEAST_PERIODS = 20


class Stations:
    """They read as the plant's loops do, but without whole vehicles or lanes."""

    def __init__(self, grid: Grid) -> None:
        self._road = road = grid.road
        self._cells = cells = grid.cell_at(grid.loop_places[[station.loops[0] for station in road.stations]])
        links = [road.links[station.link] for station in road.stations]
        self._length = grid.network.length[cells, None]
        self._flowing = FLOWING_SHARE * grid.desired_speed[cells, None]
        self._coverage = road.vehicle_length / road.period / np.array([[link.lanes] for link in links])
        self._lead_variance = lead_variance(road, [link.name for link in links])[:, None]

    def factors(self, fits: Sequence[MacroFit]) -> Array:
        return np.array(
            [[fit.occupancy_factors.get(one.name, 1) for fit in fits] for one in self._road.stations]
        )

    def read(self, moves: Moves, factors: Array, lead_change: Array) -> tuple[Array, Array]:
        """Flow and occupancy, [station, run]. `lead_change` is one standard normal less the last."""
        left, spent = np.maximum(moves.left[self._cells], 1e-9), moves.spent[self._cells] / self._length
        noise = np.maximum(1 + lead_change * np.sqrt(self._lead_variance / np.maximum(left, 1)), 0)
        occupancy = noise * self._coverage * spent * np.where(left > self._flowing * spent, factors, 1)
        return noise * left / self._road.period, occupancy

    def matched_factors(self, fit: MacroFit, sumo: Array, fast: Array) -> dict[str, float]:
        """So that busy, flowing traffic, where a law's set point lies, covers the loops as long as in SUMO.

        Both arrays are [flow or occupancy, period, station]. `fast` was read with the fit's factors.
        """
        factors, slowest = {}, (self._coverage * self._road.period / self._flowing)[:, 0]
        for number, station in enumerate(self._road.stations):
            seen, made = (
                _seconds_covered(own[0, :, number], own[1, :, number], slowest[number])
                for own in (sumo, fast)
            )
            if seen and made:
                factor = fit.occupancy_factors.get(station.name, 1) * seen / made
                factors[station.name] = round(float(np.clip(factor, 0.5, 2)), 3)
        return factors


def _seconds_covered(flow: Array, occupancy: Array, slowest: float) -> float | None:
    """By one vehicle, in the busier half of the periods in which traffic flowed."""
    flowing = occupancy < slowest * flow
    if flowing.sum() < LEAST_PERIODS:
        return None
    busy = flowing & (flow >= np.median(flow[flowing]))
    return float(occupancy[busy].sum() / flow[busy].sum())
