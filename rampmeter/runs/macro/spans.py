"""Sums of the cells' values over parts of the road."""

import numpy as np
from scipy.sparse import csr_array

from controller.diagram import Array
from rampmeter.runs.macro.grid import Grid


def between(grid: Grid, starts: Array, ends: Array) -> csr_array:
    """[span, cell]: the share of the cell that lies between the span's two places."""
    last = grid.network.origins[0] - 1
    firsts, lasts = (np.minimum(grid.cell_at(places), last) for places in (starts, ends))
    cells = np.concatenate([np.arange(a, b + 1) for a, b in zip(firsts, lasts, strict=True)])
    spans = np.repeat(np.arange(len(starts)), lasts - firsts + 1)
    inside = np.minimum(grid.edges[cells + 1], ends[spans]) - np.maximum(grid.edges[cells], starts[spans])
    return csr_array((inside / grid.metres[cells], (spans, cells)), shape=(len(starts), len(grid.metres)))


def segments(grid: Grid) -> csr_array:
    """The links come first, with no gaps."""
    ends = np.cumsum(grid.road.segment_lengths)
    return between(grid, ends - grid.road.segment_lengths, ends)


def before_meters(grid: Grid) -> tuple[csr_array, csr_array]:
    """[ramp, cell]: its cells up to the meter, and the one in which vehicles wait to enter it."""
    net, ramps = grid.network, len(grid.before_meters)
    inside = between(grid, grid.edges[net.first[grid.before_meters]], grid.edges[net.meters + 1])
    return inside, csr_array((np.ones(ramps), (np.arange(ramps), net.origins[-ramps:])), shape=inside.shape)
