"""Turns the cells' traffic into whole vehicles on each lane's loop."""

from typing import NamedTuple

import numpy as np

from controller.diagram import Array
from controller.interface import Readings
from controller.road import Road
from controller.traffic.cells import Moves, Places
from controller.traffic.compiled import compiled
from networks.scenarios.road import Loop
from rampmeter.runs.macro.grid import Grid

# Vehicles pass a station a little before or after the fluid does. This is the variance of that lead,
# for each veh/s. It makes counts noisy without making or losing a vehicle.
LEAD_VARIANCE_S = 4.0
# Drivers even out their lanes, so a lane's count scatters by only this share of what chance would give.
LANE_SCATTER = 0.5
AUXILIARY_LANE_USE = 0.4
SPEED_STD = 0.06
"""Of one vehicle, as a share."""
# In m/s. Below it, a period's few vehicles no longer tell how long a loop was covered.
CREEPING = 3.0
FLOWING_SHARE = 0.6
"""Of the desired speed."""


def lead_variance(road: Road, names: list[str]) -> Array:
    """On each of these links and ramps, for each vehicle that passes in a period."""
    # Near an entry, the fluid has not yet smoothed away the arrivals' own noise.
    smoothed = {link.name for link, before in zip(road.links, road.predecessors, strict=True) if before}
    return np.array([LEAD_VARIANCE_S / road.period * (name in smoothed) for name in names])


class _Rows(NamedTuple):
    """A row is the loops that lie side by side."""

    bounds: Places
    """Each row's first loop, and then the number of loops."""
    cell: Places
    ahead: Array
    """The share of its cell that lies past it."""
    length: Array
    desired_speed: Array
    lead_variance: Array
    used: Array
    """0 on a lane that the plant leaves empty."""
    use: Array
    """By loop: its share of the row's traffic."""
    factor: Array
    """By loop."""


class Loops:
    def __init__(self, grid: Grid, seed: int, occupancy_factors: dict[str, float]) -> None:
        self._grid, road = grid, grid.road
        self._random = np.random.default_rng([seed, *b"loops"])
        spots = [spot for spot in grid.plan.detectors if isinstance(spot, Loop)]
        rows = {(spot.owner, spot.role): spot for spot in spots}
        numbers = {key: number for number, key in enumerate(rows)}
        row = np.array([numbers[spot.owner, spot.role] for spot in spots])
        bounds = np.searchsorted(row, np.arange(len(rows) + 1))
        places = grid.loop_places[bounds[1:] - 1]
        cell = grid.cell_at(places)
        ahead = (grid.edges[cell + 1] - places) / grid.metres[cell]
        self._entries = row[[ramp.entry_loops[0] for ramp in road.on_ramps]]
        self._passages = row[[ramp.passage_loops[0] for ramp in road.on_ramps]]
        cell[self._passages], ahead[self._passages] = grid.network.meters + 1, 1
        use, factor = np.ones((2, road.loop_count))
        for station in road.stations:
            use[list(station.loops[: -road.links[station.link].lanes])] = AUXILIARY_LANE_USE
            factor[list(station.loops)] = occupancy_factors.get(station.name, 1)
        self._rows = _Rows(
            bounds=bounds,
            cell=cell,
            ahead=ahead,
            length=grid.network.length[cell],
            desired_speed=grid.desired_speed[cell],
            lead_variance=lead_variance(road, [name for name, _ in rows]),
            used=np.array([role != "bypass" for _, role in rows], float),
            use=use / np.bincount(row, use)[row],
            factor=factor,
        )
        self._left, self._counted = np.zeros((2, len(rows)))

    @property
    def passed_meters(self) -> Array:
        return self._counted[self._passages]

    def read(self, time: float, vehicles: Array, moves: Moves) -> Readings:
        road, rows = self._grid.road, self._rows
        left = moves.left[:, 0]
        self._left += left[rows.cell]
        lead, luck = (self._random.standard_normal(size) for size in (len(rows.cell), (2, len(rows.use))))
        total = _count(rows, self._left, self._counted, vehicles, left, lead)
        count = _share_out(rows, total, luck[0])
        covered, speed = _time_vehicles(rows, count, left, moves.spent[:, 0], luck[1])
        return Readings(
            time=time,
            count=count,
            occupancy=np.minimum(road.vehicle_length / road.period * covered, 1),
            speed=speed,
            queue=np.maximum(self._counted[self._entries] - self.passed_meters, 0),
        )


@compiled
def _count(rows: _Rows, gone: Array, counted: Array, vehicles: Array, left: Array, lead: Array) -> Array:
    """The whole vehicles that passed each row. It adds them to `counted`."""
    total = np.empty(len(gone))
    for row, cell in enumerate(rows.cell):
        passed = rows.used[row] * (gone[row] + rows.ahead[row] * vehicles[cell])
        passed += lead[row] * np.sqrt(rows.lead_variance[row] * max(left[cell], 0.0))
        total[row] = max(np.rint(passed) - counted[row], 0.0)
        counted[row] += total[row]
    return total


@compiled
def _share_out(rows: _Rows, total: Array, luck: Array) -> Array:
    """Whole numbers that sum to each row's total."""
    count = np.empty(len(luck))
    for row in range(len(total)):
        weight = given = 0.0
        for loop in range(rows.bounds[row], rows.bounds[row + 1]):
            expected = rows.use[loop] * total[row]
            weight += max(expected + LANE_SCATTER * luck[loop] * np.sqrt(expected), 0.0)
            weight += 1e-3 * np.exp(luck[loop])
            count[loop] = weight
        for loop in range(rows.bounds[row], rows.bounds[row + 1]):
            count[loop] = np.rint(count[loop] / weight * total[row]) - given
            given += count[loop]
    return count


@compiled
def _time_vehicles(rows: _Rows, count: Array, left: Array, spent: Array, luck: Array) -> tuple[Array, Array]:
    """The seconds that vehicles spent on a metre of each loop's lane, and their speed."""
    covered, speeds = np.empty(len(count)), np.empty(len(count))
    for row, cell in enumerate(rows.cell):
        first, end, desired = rows.bounds[row], rows.bounds[row + 1], rows.desired_speed[row]
        mean = rows.length[row] * left[cell] / spent[cell] if spent[cell] > 1e-6 else desired
        mean, standing = min(max(mean, 0.1), desired), rows.used[row] * spent[cell] / rows.length[row]
        for loop in range(first, end):
            speed = mean * np.exp(SPEED_STD * luck[loop] / np.sqrt(max(count[loop], 1.0)))
            speed /= rows.factor[loop] if mean > FLOWING_SHARE * desired else 1.0
            covered[loop] = count[loop] / speed if mean > CREEPING else standing / (end - first)
            speeds[loop] = speed if count[loop] else np.nan
    return covered, speeds
