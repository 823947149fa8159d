"""Estimates the road's state from detector readings alone."""

import numpy as np

from controller.density_filter import DensityFilter
from controller.diagram import Array
from controller.interface import Estimate, Readings
from controller.road import Road

DEMAND_MEMORY_S = 150.0
SPLIT_MEMORY_S = 600.0
USUAL_SPLIT_WEIGHT_VEH = 30.0
QUEUE_GAIN = 0.7


def loop_sums(groups: list[tuple[int, ...]], loop_count: int) -> Array:
    """The matrix that sums each group's loops."""
    matrix = np.zeros((len(groups), loop_count))
    for row, loops in enumerate(groups):
        matrix[row, list(loops)] = 1
    return matrix


class Estimator:
    def __init__(self, road: Road) -> None:
        self._road, self._filter = road, DensityFilter(road)
        self._stations = loop_sums([station.loops for station in road.stations], road.loop_count)
        self._entries = loop_sums([ramp.entry_loops for ramp in road.on_ramps], road.loop_count)
        self._passages = loop_sums([ramp.passage_loops for ramp in road.on_ramps], road.loop_count)
        self._exits = loop_sums([ramp.loops for ramp in road.off_ramps], road.loop_count)
        links = [road.links[station.link] for station in road.stations]
        self._lanes = np.array([link.lanes for link in links])
        self._free_speed = np.array([link.diagram.free_flow_speed for link in links])
        # Sums that fade with time, each starting from the scenario's value as a few vehicles' evidence.
        self._length_sums = USUAL_SPLIT_WEIGHT_VEH * np.array([road.vehicle_length, 1.0])
        self._turns = np.zeros((len(road.links), len(road.links)))
        self._outflows = np.zeros(len(road.links))
        self._demand = np.zeros(len(road.entries) + len(road.on_ramps))
        self._queue = np.zeros(len(road.on_ramps))
        self._periods = 0

    def update(self, readings: Readings) -> Estimate:
        road, period = self._road, self._road.period
        self._periods += 1
        count, occupancy = self._stations @ readings.count, self._stations @ readings.occupancy
        density = occupancy / self._vehicle_length(readings)
        arrivals, passages = self._entries @ readings.count, self._passages @ readings.count
        self._filter.update(density, count, passages, self._exits @ readings.count)

        gain = max(period / (period + DEMAND_MEMORY_S), 1 / self._periods)
        self._demand += gain * (np.concatenate([self._filter.entry_counts, arrivals]) / period - self._demand)
        counted = np.maximum(self._queue + arrivals - passages, 0)
        self._queue = counted + QUEUE_GAIN * (readings.queue - counted)
        return Estimate(
            time=readings.time,
            density=self._filter.density,
            covariance=self._filter.covariance,
            station_flow=count / period,
            station_occupancy=occupancy / self._lanes,
            # Flow over density is the space-mean speed, and is zero, not unknown, in a standing queue.
            station_speed=np.divide(
                count / period, density, out=self._free_speed.copy(), where=density > 1e-3
            ),
            entry_demand=self._demand[: len(road.entries)].copy(),
            splits=self._splits(),
            ramp_demand=self._demand[len(road.entries) :].copy(),
            ramp_arrivals=arrivals / period,
            ramp_entry_occupancy=self._entries @ readings.occupancy / self._entries.sum(axis=1),
            ramp_flow=passages / period,
            ramp_queue=self._queue,
        )

    def _vehicle_length(self, readings: Readings) -> float:
        """Learnt from loops with flowing traffic, where occupancy · speed = flow · length."""
        flowing = readings.speed > 10
        covered = self._road.period * np.sum(readings.occupancy[flowing] * readings.speed[flowing])
        self._length_sums += [covered, readings.count[flowing].sum()]
        return float(self._length_sums[0] / self._length_sums[1])

    def _splits(self) -> Array:
        fade = np.exp(-self._road.period / SPLIT_MEMORY_S)
        turns, outflows = self._filter.turn_counts()
        self._turns, self._outflows = fade * self._turns + turns, fade * self._outflows + outflows
        evidence = self._turns + USUAL_SPLIT_WEIGHT_VEH * self._road.usual_splits
        return evidence / (self._outflows[:, None] + USUAL_SPLIT_WEIGHT_VEH)
