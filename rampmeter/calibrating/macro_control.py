"""Closes the loop around many runs at once, by handing one controller as many copies of the road."""

from copy import deepcopy
from dataclasses import replace

import numpy as np

from controller.diagram import Array
from controller.estimation.estimator import DEFAULTS
from controller.interface import Controller, Estimate
from controller.limits import QueueProtection, rests_in_green
from controller.road import Road
from controller.traffic.cells import Moves
from rampmeter.runs.macro.grid import Grid
from rampmeter.runs.macro.spans import between

# They read only the stations' occupancies and the ramps, and cost little more for many ramps than for a few.
FOLLOWED_LAWS = ("alinea", "pi-alinea")


def side_by_side(road: Road, copies: int) -> Road:
    """Unconnected copies, one after another in each of its tuples."""
    links, stations, ramps = len(road.links), len(road.stations), len(road.on_ramps)

    def moved(numbers: tuple[int, ...], by: int) -> tuple[int, ...]:
        return tuple(number + by for number in numbers)

    return replace(
        road,
        links=tuple(
            replace(one, successors=moved(one.successors, n * links))
            for n in range(copies)
            for one in road.links
        ),
        on_ramps=tuple(
            replace(one, link=one.link + n * links, merge_station=one.merge_station + n * stations)
            for n in range(copies)
            for one in road.on_ramps
        ),
        off_ramps=tuple(
            replace(one, link=one.link + n * links) for n in range(copies) for one in road.off_ramps
        ),
        stations=tuple(
            replace(one, link=one.link + n * links) for n in range(copies) for one in road.stations
        ),
        bottlenecks=tuple(
            replace(one, station=one.station + n * stations, ramps=moved(one.ramps, n * ramps))
            for n in range(copies)
            for one in road.bottlenecks
        ),
    )


class WideLoop:
    """The law and the queue protection are the real ones. The detectors are sound, so no filter is needed."""

    def __init__(self, grid: Grid, wide: Road, unused_law: Controller) -> None:
        self._grid, self._wide, self._protection = grid, wide, QueueProtection(wide)
        self._law = deepcopy(unused_law, {id(wide): wide})
        entries = grid.loop_places[[ramp.entry_loops[0] for ramp in grid.road.on_ramps]]
        self._entry_cells = grid.cell_at(entries)
        self._storage = between(grid, entries, grid.edges[grid.network.meters + 1])
        self._queue, self._demand = np.zeros((2, len(wide.on_ramps)))
        self._periods = 0

    def rates(self, occupancy: Array, vehicles: Array, moves: Moves) -> Array:
        """[meter, run], from the stations' occupancies and the cells of the period that has just ended."""
        net, road, cells = self._grid.network, self._grid.road, self._entry_cells
        covered = (
            moves.spent[cells]
            * (road.vehicle_length / road.period / self._grid.lanes / net.length.clip(1))[cells, None]
        )
        queue, passed = (self._storage @ vehicles).T.ravel(), moves.left[net.meters].T.ravel()
        arrivals, self._queue = np.maximum(queue - self._queue + passed, 0) / road.period, queue
        self._periods += 1
        gain = max(road.period / (road.period + DEFAULTS.traffic.demand_memory_s), 1 / self._periods)
        self._demand = self._demand + gain * (arrivals - self._demand)
        unread = np.zeros(0)
        estimate = Estimate(
            time=self._periods * road.period,
            density=unread,
            covariance=unread,
            station_flow=unread,
            station_occupancy=occupancy.T.ravel(),
            station_speed=unread,
            entry_demand=unread,
            splits=unread,
            ramp_demand=self._demand,
            ramp_arrivals=arrivals,
            ramp_entry_occupancy=covered.T.ravel(),
            ramp_flow=passed / road.period,
            ramp_queue=queue,
        )
        limits = self._protection.update(estimate)
        rates = np.maximum(self._law.rates(estimate, limits), limits.lowest)
        return (
            np.where(rests_in_green(self._wide, rates), np.inf, rates).reshape(-1, len(net.meters)).T.copy()
        )
