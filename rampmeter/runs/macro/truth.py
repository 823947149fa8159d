"""The cells' traffic at the places that scoring asks about. No controller sees any of it."""

import numpy as np
from scipy.sparse import csr_array, vstack

from controller.diagram import Array
from controller.plant import MERGE_AREA_M, QUEUED_BELOW, Snapshot, cell_count
from controller.traffic.cells import Moves
from rampmeter.runs.macro.grid import Grid
from rampmeter.runs.macro.spans import before_meters, between, segments

# A place counts as empty if vehicles spent less than this in it during a period.
EMPTY_BELOW_S = 0.5


class CellTruth:
    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        links, ramps = grid.road.links, grid.road.on_ramps
        starts = np.array([grid.place(link.name) for link in links])
        lengths = np.array([link.length for link in links])
        cuts = [
            start + np.arange(n := cell_count(link)) * link.length / n
            for start, link in zip(starts, links, strict=True)
        ]
        edges = np.concatenate([*cuts, [lengths.sum()]])
        near, ends = np.minimum(MERGE_AREA_M, lengths), starts + lengths
        areas = [(n, starts[ramp.link], starts[ramp.link] + near[ramp.link]) for n, ramp in enumerate(ramps)]
        areas += [
            (number, ends[before] - near[before], ends[before])
            for number, ramp in enumerate(ramps)
            for before in grid.road.predecessors[ramp.link]
        ]
        owners, *bounds = map(np.array, zip(*areas, strict=True))
        at_merges = csr_array((np.ones(len(owners)), (owners, np.arange(len(owners))))) @ between(
            grid, *bounds
        )
        self._speed_spans = vstack([between(grid, edges[:-1], edges[1:]), at_merges], "csr")
        self._segments, (self._inside, _) = segments(grid), before_meters(grid)
        self._outside = grid.network.origins[-len(ramps) :]

    def snapshot(self, vehicles: Array, moves: Moves) -> Snapshot:
        grid, ramps, vehicles = self._grid, len(self._outside), np.maximum(vehicles, 0)
        spent, driven = moves.spent[:, 0], moves.left[:, 0] * grid.network.length
        seconds = self._speed_spans @ spent
        speeds = np.maximum(self._speed_spans @ driven, 0) / np.where(
            seconds > EMPTY_BELOW_S, seconds, np.nan
        )
        on_ramps, outside = self._inside @ vehicles, vehicles[self._outside]
        return Snapshot(
            density=self._segments @ vehicles / grid.road.segment_lengths,
            cell_speed=speeds[:-ramps],
            merge_speed=speeds[-ramps:],
            queue=on_ramps + outside,
            on_ramps=round(on_ramps.sum()),
            standing=self._inside @ (vehicles * (driven < QUEUED_BELOW * spent)) + outside,
        )
