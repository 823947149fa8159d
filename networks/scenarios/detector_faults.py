"""Spoils detector readings as field equipment does. docs/detectors.md describes the model."""

from collections.abc import Mapping
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from controller.diagram import Array
from controller.errors import InputError, suggest
from controller.interface import Readings
from controller.road import Road
from networks.files.toml import Table, validate

# Loops fail at a time drawn evenly from this span, so that half of them fail before the run.
ONSET_S = (-1800.0, 1800.0)
# Count, occupancy and speed.
_DEAD_READING, _STUCK_ON_READING = np.array([[0], [0], [np.nan]]), np.array([[0], [1], [np.nan]])

Level = Annotated[float, Field(ge=0, le=1)]


class Faults(Table):
    count_noise: Level = 0.0
    """The relative standard deviation of each count, queue counts included."""
    speed_noise: Level = 0.0
    """The same for each speed. Occupancy errs with the count and against the speed."""
    bias: Level = 0.0
    """The standard deviation of a loop's lasting relative error, in count and apart from it in occupancy."""
    dropped: Level = 0.0
    """The share of periods in which a station or ramp sends nothing."""
    dead: Level = 0.0
    """The share of loops that come to read an empty road."""
    stuck: Level = 0.0
    """The share of loops that come to repeat one reading."""
    undercount: Level = 0.0
    """The share of vehicles that every mainline loop misses, in count and in occupancy."""
    stuck_on: Level = 0.0
    """The share of loops that come to read a vehicle that never leaves."""
    dead_queue: Level = 0.0
    """The share of queue detectors that come to read an empty ramp."""
    stuck_queue: Level = 0.0
    """The share of queue detectors that come to repeat one reading."""


PRESETS = {
    "clean": Faults(),
    "degraded": Faults(count_noise=0.1, speed_noise=0.1, bias=0.08, dropped=0.1, dead=0.08, stuck=0.04),
}


def choose_faults(detectors: str, changes: Mapping[str, float], of_day: Faults | None = None) -> Faults:
    """A preset, made worse wherever the day's levels are higher, with `changes` laid over it."""
    if detectors.casefold() not in PRESETS:
        raise InputError(f"detectors cannot be '{detectors}'. {suggest(detectors, PRESETS)}")
    changed = validate(Faults, changes, "faults").model_dump(exclude_unset=True)
    preset = PRESETS[detectors.casefold()]
    worse = {key: level for key, level in of_day or preset if level > getattr(preset, key)}
    return preset.model_copy(update=worse | changed)


class FaultyDetectors:
    """Its draws depend on the seed alone, so every controller meets the same faults."""

    def __init__(self, road: Road, faults: Faults, seed: int) -> None:
        self._faults, size = faults, road.loop_count
        self._random = random = np.random.default_rng([seed, *b"faults"])
        self._count_gain, self._occupancy_gain = np.exp(faults.bias * random.standard_normal((2, size)))
        self._seen = np.ones(size)
        self._seen[[loop for station in road.stations for loop in station.loops]] -= faults.undercount
        fate = random.random(size)
        self._dead, self._stuck = _dead_and_stuck(fate, faults.dead, faults.stuck)
        self._stuck_on = (fate < faults.dead + faults.stuck_on) & ~self._dead & ~self._stuck
        self._onset = random.uniform(*ONSET_S, size)
        cabinets = [ramp.entry_loops + ramp.passage_loops + ramp.bypass_loops for ramp in road.on_ramps]
        cabinets += [station.loops for station in road.stations] + [ramp.loops for ramp in road.off_ramps]
        self._cabinet_count, self._cabinet = len(cabinets), np.zeros(size, int)
        for number, loops in enumerate(cabinets):
            self._cabinet[list(loops)] = number
        self._previous = np.full((3, size), np.nan)
        self._elapsed, self._period = 0.0, road.period
        self._noise = np.array([[faults.count_noise], [faults.speed_noise]])
        self._queues = _FailingQueues(len(road.on_ramps), faults, seed)

    def spoil(self, readings: Readings) -> Readings:
        faults, random, ramps = self._faults, self._random, len(readings.queue)
        self._elapsed += self._period
        errors = np.exp(self._noise * random.standard_normal((2, len(self._onset))))
        count_error, speed_error = errors[0], errors[1]
        occupied = self._seen * readings.occupancy
        counted = self._seen * readings.count * self._count_gain * count_error
        values = np.array(
            [
                # Rounding at random keeps a small count's error from vanishing.
                np.floor(counted + random.random(len(counted))),
                np.minimum(occupied * self._occupancy_gain * count_error / speed_error, 1),
                readings.speed * speed_error * self._count_gain / self._occupancy_gain,
            ]
        )
        if faults.undercount == 1:
            values[2, self._seen == 0] = np.nan
        if faults.dead or faults.stuck or faults.stuck_on:
            self._fail_loops(values)
        silent = random.random(self._cabinet_count) < faults.dropped
        queue = np.rint(readings.queue * np.exp(faults.count_noise * random.standard_normal(ramps)))
        if faults.dead_queue or faults.stuck_queue:
            queue = self._queues.spoil(queue, self._elapsed)
        if faults.dropped:
            np.copyto(values, np.nan, where=silent[self._cabinet])
            queue = np.where(silent[:ramps], np.nan, queue)
        return Readings(readings.time, values[0], values[1], values[2], queue)

    def _fail_loops(self, values: Array) -> None:
        failed = self._onset <= self._elapsed
        np.copyto(values, _DEAD_READING, where=self._dead & failed)
        np.copyto(values, _STUCK_ON_READING, where=self._stuck_on & failed)
        # A loop sticks on a reading with traffic in it, or it would only be another dead one.
        np.copyto(values, self._previous, where=self._stuck & failed & (self._previous[0] > 0))
        self._previous = values.copy()


class _FailingQueues:
    """It has a stream of draws to itself, so that its levels leave the loops' faults as they are."""

    def __init__(self, size: int, faults: Faults, seed: int) -> None:
        random = np.random.default_rng([seed, *b"queue faults"])
        self._dead, self._stuck = _dead_and_stuck(random.random(size), faults.dead_queue, faults.stuck_queue)
        self._onset, self._previous = random.uniform(*ONSET_S, size), np.zeros(size)

    def spoil(self, queue: Array, elapsed: float) -> Array:
        failed = self._onset <= elapsed
        queue = np.where(self._stuck & failed & (self._previous > 0), self._previous, queue)
        self._previous = np.where(self._dead & failed, 0.0, queue)
        return self._previous


def _dead_and_stuck(fate: Array, dead: float, stuck: float) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    return fate < dead, (fate >= dead) & (1 - fate <= stuck)
