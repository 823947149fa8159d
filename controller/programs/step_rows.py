"""All links' Lax-Hopf conditions at the ends of steps, with their bounds worked out at once.

Between step ends a count need not be linear. Rows there would delay every change of flow a little, which a
plan that prices delay would try to avoid, and would make the program ill-conditioned.
"""

import numpy as np
from scipy.sparse import csr_array

from controller.diagram import Array
from controller.interface import Estimate
from controller.programs.linear_program import Indices, LinearProgram, count_at, increase
from controller.programs.network_rows import with_bursts
from controller.road import Road

LINKS_READ_AT_ONCE = 16


class StepRows:
    """Cumulative counts into and out of each link, as [link, step end]."""

    def __init__(self, program: LinearProgram, road: Road, steps: int) -> None:
        self._program, self._steps = program, steps
        ends, diagrams = np.arange(steps + 1.0), [with_bursts(link.diagram) for link in road.links]
        free = [0.0] + [-np.inf] * steps
        self.inflow, self.outflow = (
            program.add_columns((len(diagrams), steps + 1), lower=free, upper=np.abs(free)) for _ in range(2)
        )
        capacity = np.array([diagram.capacity for diagram in diagrams])
        program.add_rows(increase(self.outflow), bound=road.period * capacity[:, None])
        forward: list[Indices] = []
        backward: list[Indices] = []
        reaches = []
        for link, diagram, inflow, outflow in zip(
            road.links, diagrams, self.inflow, self.outflow, strict=True
        ):
            for rows, later, earlier, speed in (
                (forward, outflow, inflow, diagram.free_flow_speed),
                (backward, inflow, outflow, diagram.wave_speed),
            ):
                lag = link.length / speed / road.period
                crossed = ends[ends > lag]
                rows.append(
                    program.add_rows(count_at(later, crossed) + count_at(earlier, crossed - lag, -1.0))
                )
        self._forward, self._backward = (np.concatenate(rows) for rows in (forward, backward))
        self._forward_links, self._backward_links = (
            np.repeat(np.arange(len(diagrams)), [len(one) for one in rows]) for rows in (forward, backward)
        )
        self._backward_steps = np.concatenate([np.arange(steps - len(one), steps) for one in backward])
        # Each reach is the stretch next to a link's end that a wave has crossed, up to a segment's edge.
        bases: list[float] = []
        signs, starts, links = [], [], []
        for sign in (-1, 1):
            for index, (link, diagram) in enumerate(zip(road.links, diagrams, strict=True)):
                lengths = np.array(link.segment_lengths)[::-sign]
                edges = np.concatenate([[0], np.cumsum(lengths)])
                speed = diagram.free_flow_speed if sign > 0 else diagram.wave_speed
                for time in road.period * ends[1:]:
                    starts.append(len(bases))
                    for reach in np.unique(np.minimum(edges, speed * time)):
                        reaches.append(np.clip(reach - edges[:-1], 0, lengths)[::-sign])
                        bases.append(diagram.capacity * time - sign * diagram.critical_density * reach)
                        signs.append(sign)
                        links.append(index)
        self._bases, self._signs, self._starts = np.array(bases), np.array(signs), np.array(starts)
        reaches += [np.array(link.segment_lengths) for link in road.links]
        links += range(len(diagrams))
        self._weights = _stacked(
            reaches, [road.segments[link].start for link in links], len(road.segment_lengths)
        )
        blocks = np.cumsum([0] + [len(link.segment_lengths) ** 2 for link in road.links])
        self._squares = _stacked([np.outer(one, one).ravel() for one in reaches], blocks[links], blocks[-1])
        self._most = self._weights.sum(axis=1) * np.array([one.jam_density for one in diagrams])[links]

    def set_bounds(self, density: Array, blocks: Array, score: float, committed: Array) -> bool:
        """Allows for `score` standard deviations more vehicles. Returns whether a quantile was clipped.

        `blocks` holds the entries of each link's covariance, one link after another. There is always room for
        the `committed` vehicles [link, step], which are already on their way.
        """
        program, count = self._program, len(self.inflow)
        wanted = self._weights @ density
        if score:
            wanted += score * np.sqrt(np.maximum(self._squares @ blocks, 0))
        vehicles = wanted.clip(0, self._most)
        limits = np.minimum.reduceat(self._bases + self._signs * vehicles[:-count], self._starts)
        room, stock = limits.reshape(2, count, self._steps)
        program.upper[self.inflow[:, 1:]] = np.maximum(room, committed)
        program.upper[self.outflow[:, 1:]] = stock
        program.bound[self._forward] = vehicles[-count:][self._forward_links]
        space = (self._most - vehicles)[-count:][self._backward_links]
        program.bound[self._backward] = np.maximum(
            space, committed[self._backward_links, self._backward_steps]
        )
        return bool((np.abs(vehicles - wanted) > 1e-9).any())


def _stacked(rows: list[Array], firsts: Indices | list[int], width: int) -> csr_array:
    """A matrix whose rows hold these values, from those first columns on."""
    columns = np.concatenate([first + np.arange(len(row)) for row, first in zip(rows, firsts, strict=True)])
    starts = np.cumsum([0] + [len(row) for row in rows])
    return csr_array((np.concatenate(rows), columns, starts), shape=(len(rows), width))


class LinkBlocks:
    """Reads each link's block of an estimate's covariance, without building the whole matrix."""

    def __init__(self, road: Road) -> None:
        self._reads = []
        for first in range(0, len(road.links), LINKS_READ_AT_ONCE):
            parts = road.segments[first : first + LINKS_READ_AT_ONCE]
            links = np.repeat(range(len(parts)), [part.stop - part.start for part in parts])
            self._reads.append((slice(parts[0].start, parts[-1].stop), links[:, None] == links))

    def read(self, estimate: Estimate) -> Array:
        """Their entries, one link after another."""
        return np.concatenate([estimate.covariance_among(part)[own] for part, own in self._reads])
