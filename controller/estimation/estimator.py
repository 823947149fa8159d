"""Estimates the road's state from detector readings alone. docs/detectors.md describes the method."""

import math
from typing import cast

import numpy as np

from controller.diagram import Array
from controller.estimation.count_audit import CountAudit
from controller.estimation.count_repair import CountRepair, Totals
from controller.estimation.counting_points import CountingPoints, ratio
from controller.estimation.density_filter import DensityFilter
from controller.estimation.loop_health import CoveredLoops, Mask, StuckLoops
from controller.estimation.ramp_tracker import RampTracker
from controller.estimation.reading_errors import Noise, ReadingErrors
from controller.estimation.settings import DEFAULTS, EstimatorSettings
from controller.interface import Estimate, Readings
from controller.road import Road


class Estimator:
    def __init__(self, road: Road, settings: EstimatorSettings = DEFAULTS) -> None:
        self._settings = settings.traffic
        self._road, self._points = road, CountingPoints(road)
        self._stuck = StuckLoops(road.loop_count, settings.health)
        self._covered = CoveredLoops(road, self._points, settings.health)
        self._ramps = RampTracker(road, settings.ramps)
        self._repair = CountRepair(road, self._points, settings.repair, settings.health)
        self._errors = ReadingErrors(road, self._points, settings.readings)
        self._filter = DensityFilter(road, self._points, settings.filter, settings.profile)
        self._audit = CountAudit(road, self._points, settings.audit)
        self._mainline = self._points.spread.dot(np.arange(len(self._points.groups)) < len(road.stations)) > 0
        self._bypasses = self._points.sums([ramp.bypass_loops for ramp in road.on_ramps])
        self._merges = np.array([ramp.merge_station for ramp in road.on_ramps], int)
        self._split_fade = math.exp(-road.period / settings.traffic.split_memory_s)
        # Sums that each start from the scenario's value as a few vehicles' evidence.
        weight = settings.traffic.usual_split_weight_veh
        self._covered_m, self._measured_veh = weight * road.vehicle_length, weight
        self._usual_turns = weight * road.usual_splits
        self._turns = np.zeros((len(road.links), len(road.links)))
        self._outflows = np.zeros(len(road.links))
        self._demand = np.zeros(len(road.entries) + len(road.on_ramps))
        self._speed = self._points.free_speed
        self._beside = self._points.neighbours[self._points.stations, self._points.stations]
        self._loop_speed, self._speed_noise = np.full(road.loop_count, np.nan), 0.0
        self._periods = 0

    def update(self, readings: Readings) -> Estimate:
        settings, points, period = self._settings, self._points, self._road.period
        stations, ramps, audit = points.stations, self._ramps, self._audit
        self._periods += 1
        usable, stuck = self._screen(readings)
        count, occupancy = np.where(usable, readings.count, 0.0), np.where(usable, readings.occupancy, 0.0)
        flowing = usable & (readings.speed > settings.flowing_speed) & np.isfinite(readings.speed)
        length = self._vehicle_length(count, occupancy, np.where(flowing, readings.speed, 0.0))
        gain = max(period / (period + settings.demand_memory_s), 1 / self._periods)
        self._learn_speed_noise(np.where(flowing & (count >= 4.0), readings.speed, np.nan), gain)
        ramps.update(readings, usable, self._speed[self._merges] > settings.flowing_speed)
        arrivals, passages, bypassed = ramps.counts[0] / period, ramps.counts[1], self._bypasses.dot(count)
        shared, shared_std = audit.shared_error, audit.shared_std
        if shared:
            correction = np.where(self._mainline, 1 / (1 + shared), 1.0)
            count, occupancy = correction * count, correction * occupancy
        proven, weighed = self._repair.update(count, occupancy, usable, stuck, passages + bypassed)
        bias = audit.proven_bias_variance
        noise = Noise(
            ramps.count_noise, ramps.proven_noise, self._speed_noise, ramps.variance[1], bias, shared
        )
        measured = self._errors.assess(weighed, length, noise, self._filter.bias)
        self._filter.update(measured)
        guessed = weighed.guessed.copy()
        guessed[points.meters] = ramps.variance[1] > 0.0
        audit.update(measured, guessed)
        filtered = self._filter.point_counts
        self._repair.follow(filtered)
        ramps.follow(filtered[points.meters] - bypassed)

        self._demand += gain * (np.concatenate([self._filter.entry_counts / period, arrivals]) - self._demand)
        whole, entries = proven.guessed[stations] == 0.0, len(self._road.entries)
        count, flow_variance = filtered[stations], self._filter.bias_variance[stations]
        if max(noise.proven, bias) < settings.noisy_counts**2:
            count = np.where(whole, proven.count[stations], count)
            flow_variance = np.where(whole, audit.bias_variance / points.loop_counts[stations], flow_variance)
        occupancy = np.where(whole, proven.occupancy[stations], measured.density * length)
        health = points.loops.dot(self._repair.trusted.astype(float)) / points.loop_counts
        covariance = self._filter.compact_covariance(shared_std, math.sqrt(audit.bias_variance))
        self._speed = self._station_speed(proven, length)
        return Estimate(
            time=readings.time,
            density=self._filter.density,
            covariance=cast(Array, covariance),  # it becomes one when it is read
            station_flow=count / period,
            station_occupancy=occupancy / points.lanes,
            station_speed=self._speed,
            station_health=health[stations],
            entry_demand=self._demand[:entries].copy(),
            splits=self._splits(),
            ramp_demand=self._demand[entries:].copy(),
            ramp_arrivals=arrivals,
            ramp_entry_occupancy=ramps.entry_occupancy,
            ramp_flow=passages / period,
            ramp_queue=ramps.queue,
            shared_error_std=shared_std,
            station_flow_std=np.sqrt(flow_variance),
        )

    def _screen(self, readings: Readings) -> tuple[Mask, Mask]:
        """Which loops sent readings that may be true, and which are stuck."""
        count = readings.count
        sent = (count >= 0.0) & np.isfinite(count) & (np.abs(readings.occupancy - 0.5) <= 0.5)
        stuck = self._stuck.update(readings, sent)
        stuck |= self._covered.update(readings, sent & ~stuck)
        return sent & ~stuck, stuck

    def _station_speed(self, totals: Totals, length: float) -> Array:
        """Flow over density is the space-mean speed, and is zero, not unknown, in a standing queue."""
        points, stations = self._points, self._points.stations
        metres, occupancy = totals.count[stations] * (length / self._road.period), totals.occupancy[stations]
        speed = np.divide(metres, occupancy, out=points.free_speed.copy(), where=occupancy > 1e-3 * length)
        blind = (~totals.seen & (totals.guessed > 0.0))[stations]
        if not np.count_nonzero(blind):
            return speed
        heard = 1.0 - blind
        around = ratio(self._beside.dot(heard * speed), self._beside.dot(heard), self._speed)
        kept = self._settings.speed_persistence
        guess = (self._speed + 1.0) ** kept * (around + 1.0) ** (1 - kept) - 1.0
        return np.where(blind, np.maximum(guess, 0.0), speed)

    def _learn_speed_noise(self, speed: Array, gain: float) -> None:
        """From the jumps of busy, flowing lanes' speeds. The median passes over the jumps that are real."""
        jumps, self._loop_speed = np.square(np.log(speed / self._loop_speed)), speed
        if known := np.count_nonzero(np.isfinite(jumps)):
            jumps.sort()  # the unknown go last
            # The median square of the difference of two standard normals is 0.91.
            self._speed_noise += gain * (float(jumps[known // 2]) / 0.91 - self._speed_noise)

    def _vehicle_length(self, count: Array, occupancy: Array, flowing_speed: Array) -> float:
        """Learnt from loops with flowing traffic, where occupancy · speed = flow · length."""
        self._covered_m += self._road.period * float(occupancy.dot(flowing_speed))
        self._measured_veh += float(count.dot(np.sign(flowing_speed)))
        return self._covered_m / self._measured_veh

    def _splits(self) -> Array:
        fade, weight = self._split_fade, self._settings.usual_split_weight_veh
        turns, outflows = self._filter.turn_counts()
        self._turns, self._outflows = fade * self._turns + turns, fade * self._outflows + outflows
        return (self._turns + self._usual_turns) / (self._outflows + weight)[:, None]
