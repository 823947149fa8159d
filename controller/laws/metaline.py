"""METALINE (Papageorgiou, Blosseville and Hadj-Salem, 1990): ALINEA's multivariable form."""

from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

import numpy as np
from scipy.linalg import expm, solve_discrete_are

from controller.diagram import Array
from controller.interface import Estimate
from controller.laws.alinea import Alinea, OccupancyRegulator
from controller.laws.bottlenecks import Watch, stations_on
from controller.parameters import SearchSpace, require_within
from controller.road import Road

# Near capacity, disturbances travel at about this share of the free-flow speed.
WAVE_SHARE = 0.5
# Ramps that share a bottleneck leave an integrator that no rate can steer. A leak keeps the design finite.
INTEGRATOR_MEMORY = 0.999


@dataclass
class Metaline(OccupancyRegulator):
    """r(k) = r(k-1) - K1 · (o(k) - o(k-1)) + K2 · (Ô - O(k)), with gains from linear-quadratic design.

    Each meter has one integrator, which is fed the error of its fullest bottleneck.
    """

    gain_veh_h: float = 50.0
    """The change of rate that costs as much as one percentage point of error at a bottleneck."""
    smoothness: float = 1.0
    """The weight of the change in every station's occupancy, against 1 for a bottleneck's error."""

    search_space: ClassVar[SearchSpace] = Alinea.search_space | {"smoothness": (0.1, 10)}

    def __post_init__(self) -> None:
        super().__post_init__()
        require_within(self, gain_veh_h=(1, 2000), smoothness=(0, 1000))
        self._start_regulators(list(range(len(self.road.on_ramps))))
        gains = _design(self.road, tuple(self._watches), self.gain_veh_h, self.smoothness)
        self.proportional_gains, self.integral_gains = np.hsplit(gains.copy(), [len(self.road.stations)])
        self._max_rate, self._own = self.road.ramp_values("max_rate"), np.eye(len(self._rate), dtype=bool)

    def _shortfall(self, estimate: Estimate) -> Array:
        return -self._worst(-super()._shortfall(estimate))

    def _change_veh_h(self, shortfall: Array, rise: Array) -> Array:
        # A road that stays empty with its meter wide open must not pull the other meters open too.
        idle = (shortfall > 0) & (self._rate >= self._max_rate)
        integral = np.where(idle & ~self._own, 0.0, self.integral_gains)
        return integral @ shortfall - self.proportional_gains @ rise


@lru_cache(maxsize=4)
def _design(road: Road, watches: tuple[Watch, ...], gain_veh_h: float, smoothness: float) -> Array:
    """K1 beside K2. Its cost is cubic in the stations, so a study's runs share it."""
    transition, inputs = _linear_model(road)
    stations, ramps = inputs.shape
    # Any of a meter's bottlenecks may be the fullest, so the design is for their mean.
    own = np.arange(ramps)[:, None] == [watch.ramp for watch in watches]
    watched = own / own.sum(axis=1, keepdims=True) @ np.eye(stations)[[watch.station for watch in watches]]
    # The state is each station's change in occupancy, then each meter's excess over its set point.
    system = np.block(
        [
            [transition, np.zeros((stations, ramps))],
            [watched @ transition, INTEGRATOR_MEMORY * np.eye(ramps)],
        ]
    )
    control = gain_veh_h * np.vstack([inputs, watched @ inputs])
    weights = np.diag([smoothness] * stations + [1.0] * ramps)
    cost = solve_discrete_are(system, control, weights, np.eye(ramps))
    return gain_veh_h * np.linalg.solve(np.eye(ramps) + control.T @ cost @ control, control.T @ cost @ system)


def _linear_model(road: Road) -> tuple[Array, Array]:
    """How a period carries the stations' occupancies, in percent, and what a ramp's veh/h adds to them."""
    size, ramps = len(road.stations), len(road.on_ramps)
    on_link = [stations_on(road, index) for index in range(len(road.links))]
    # Each station stands for an equal part of its link.
    flows, percent = np.zeros((size + ramps, size + ramps)), np.ones(size + ramps)
    for link, cells in zip(road.links, on_link, strict=True):
        length = link.length / len(cells)
        leaving = WAVE_SHARE * link.diagram.free_flow_speed / length
        percent[cells] = 100 * road.vehicle_length / (length * link.lanes)
        flows[cells, cells] -= leaving
        flows[cells[1:], cells[:-1]] += leaving
        for successor, share in zip(link.successors, link.shares, strict=True):
            flows[on_link[successor][0], cells[-1]] += share * leaving
    for number, ramp in enumerate(road.on_ramps):
        flows[ramp.merge_station, size + number] = 1 / 3600
    step = percent[:, None] * expm(road.period * flows) / percent
    return step[:size, :size], step[:size, size:]
