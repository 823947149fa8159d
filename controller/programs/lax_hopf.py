"""A link's compatibility conditions (17)-(19) as rows of at most three entries. See docs/model.md."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from controller.diagram import Array, Diagram
from controller.programs.linear_program import Indices, LinearProgram, count_at, increase
from controller.programs.uncertainty import Densities, Uncertainty


class LinkRows:
    """Ties the cumulative counts at a link's two ends together. The densities enter only the bounds.

    So does a `scale`, which multiplies the diagram's capacity, critical density and jam density.
    """

    def __init__(
        self,
        program: LinearProgram,
        diagram: Diagram,
        segments: Sequence[float],
        ends: tuple[Indices, Indices],
        step: float,
    ) -> None:
        inflow, outflow = ends
        self._program, self._diagram, self._lengths = program, diagram, np.array(segments, float)
        self._step = step
        self.density_beyond = 0.0
        """That of the road past an exit, for `flow_limits`."""
        length, forward, backward = self._lengths.sum(), diagram.free_flow_speed, diagram.wave_speed
        self.flows = program.add_columns((2, len(inflow) - 1), upper=diagram.capacity * step)
        """The columns of the vehicles that pass in each step, as [end, step]."""
        counts = np.array(ends)
        program.add_rows([*increase(counts), (-1.0, self.flows)], "==", determines=counts[:, 1:])
        self._room = _EndRows(program, inflow, self._lengths, backward, step)
        self._stock = _EndRows(program, outflow, self._lengths[::-1], forward, step)
        self._forward = _add_transit_rows(program, outflow, inflow, length / forward / step)
        self._backward = _add_transit_rows(program, inflow, outflow, length / backward / step)

    @property
    def jam_density(self) -> float:
        return self._diagram.jam_density

    def groups(self) -> list[tuple[Indices, bool]]:
        """The rows that share each of `sample_bounds`' bounds, and whether they limit outflow."""
        return [
            *((rows, False) for rows in self._room.rows[:, None]),
            *((rows, True) for rows in self._stock.rows[:, None]),
            (self._forward, True),
            (self._backward, False),
        ]

    def flow_limits(self, scale: ArrayLike) -> Array:
        """The most vehicles that may pass in one step, as [end] or [end, sample]."""
        diagram, scale = self._diagram, np.asarray(scale, float)
        most = scale * diagram.capacity
        supply = diagram.wave_speed * (scale * diagram.jam_density - self.density_beyond)
        return self._step * np.array([most, np.clip(supply, 0, most)])

    def sample_bounds(self, samples: Array, scale: Array | float = 1.0) -> Array:
        """The exact bounds as [group, sample], for densities [sample, segment] clipped to the road's."""
        jam = scale * self.jam_density
        density = np.clip(samples.T, 0, jam)
        excess, total = density - scale * self._diagram.critical_density, self._lengths @ density
        ends = [
            scale * self._diagram.capacity * end.times[:, None] + end.least_integral(slack)
            for end, slack in ((self._room, -excess), (self._stock, excess[::-1]))
        ]
        return np.vstack([*ends, total, jam * self._lengths.sum() - total])

    def set_bounds(
        self, mean: Array, covariance: Array, uncertainty: Uncertainty, scale_std: float = 0.0
    ) -> bool:
        """Returns whether a quantile was clipped to what the road can hold."""
        diagram, bound = self._diagram, self._program.bound
        relaxed = uncertainty.method == "relaxed"
        dense, outflow = uncertainty.dense_score, uncertainty.outflow_score
        # A bound is that of the diagram at one quantile of its scale, with a margin for the densities.
        low, leaning = uncertainty.low_scale(scale_std), max(1 + outflow * scale_std, 0)
        densities = Densities(mean, covariance, low * diagram.jam_density)
        leaving = Densities(mean, covariance, leaning * diagram.jam_density)
        from_downstream = Densities(mean[::-1], covariance[::-1, ::-1], leaving.jam)
        room_std = stock_std = storage_std = None
        if scale_std and not relaxed:
            room_std, stock_std = (
                scale_std * (diagram.capacity * end.times[:, None, None] + density * end.reach)
                for end, density in (
                    (self._room, diagram.critical_density),
                    (self._stock, -diagram.critical_density),
                )
            )
            storage_std = scale_std * diagram.jam_density * self._lengths.sum()
        taken, room_clipped = self._room.vehicles(densities, dense, relaxed, room_std)
        present, stock_clipped = self._stock.vehicles(from_downstream, outflow, relaxed, stock_std)
        for end, scale, slack in (
            (self._room, low, low * diagram.critical_density * self._room.reach - taken),
            (self._stock, leaning, present - leaning * diagram.critical_density * self._stock.reach),
        ):
            least = np.where(end.reached, slack, 0).min(axis=(1, 2))
            bound[end.rows] = scale * diagram.capacity * end.times + least
        most, most_clipped = total, total_clipped = densities.quantile(self._lengths, dense, storage_std)
        if outflow != dense or scale_std:
            total, total_clipped = leaving.quantile(self._lengths, outflow)
        bound[self._forward] = total
        bound[self._backward] = densities.jam * self._lengths.sum() - most
        return room_clipped or stock_clipped or total_clipped or most_clipped


class _EndRows:
    """The room or the stock rows: what the initial vehicles within a wave's reach allow at one end.

    Arrays are [time, segment, side]: each segment's near and far edge, as far as the wave has come.
    """

    def __init__(
        self, program: LinearProgram, counts: Indices, lengths: Array, speed: float, step: float
    ) -> None:
        edges = np.concatenate([[0], np.cumsum(lengths)])
        step_ends = step * np.arange(1, len(counts))
        times = np.unique(np.concatenate([step_ends, edges[1:] / speed]).round(9))
        # Once the wave has crossed the link, capacity implies these rows.
        self.times = times[times <= min(step_ends[-1], edges[-1] / speed) + 1e-8]
        self.rows = program.add_rows(count_at(counts, self.times / step))
        sides = np.array([edges[:-1], edges[1:]]).T
        front = speed * self.times[:, None, None]
        self.reach = np.minimum(sides, front)
        self.reached = sides[:, :1] <= front + 1e-6
        self._own = np.maximum(self.reach - sides[:, :1], 0)
        self._weights = np.minimum(np.maximum(self.reach[..., None] - edges[:-1], 0), lengths)
        self._lengths = lengths

    def least_integral(self, values: Array) -> Array:
        """The least integral of values [segment, sample] from the end to any reach, as [time, sample]."""
        at_edges = np.pad(np.cumsum(values * self._lengths[:, None], axis=0), ((1, 0), (0, 0)))
        last = self.reached.sum(axis=(1, 2)) - 1
        at_front = at_edges[last] + values[last] * self._own[np.arange(len(last)), last, 1:]
        return np.minimum(np.minimum.accumulate(at_edges)[last], at_front)

    def vehicles(
        self, densities: Densities, score: float, relaxed: bool, beside: Array | None = None
    ) -> tuple[Array, bool]:
        """The vehicles within each reach. Relaxed, only the last segment reached is uncertain: (38)-(40)."""
        if not relaxed:
            return densities.quantile(self._weights, score, beside)
        shifted, clipped = densities.quantile(np.eye(len(densities.mean)), score)
        # An estimate passes the jam density where a queue fills an acceleration lane too.
        mean = np.minimum(densities.mean, densities.jam)
        return self._weights @ mean + self._own * (shifted - mean)[:, None], clipped


def _add_transit_rows(program: LinearProgram, later: Indices, earlier: Indices, lag: float) -> Indices:
    """later(t) − earlier(t − lag), at the step ends of each. Times are in steps."""
    ends = np.arange(len(later))
    times = np.unique(np.concatenate([ends, ends + lag]).round(9))
    times = times[(times >= lag - 1e-8) & (times <= ends[-1] + 1e-8)]
    return program.add_rows(count_at(later, times) + count_at(earlier, times - lag, -1.0))
