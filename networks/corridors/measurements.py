"""One direction of one freeway, as its detectors measured it in each five minutes. Units are SI."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import NamedTuple, Self

import numpy as np

from controller.diagram import Array
from controller.errors import InputError
from networks.files.cell_values import DAY_S
from networks.pems.records import Reading

INTERVAL_S = 300
INTERVALS_A_DAY = DAY_S // INTERVAL_S
LONGEST_INTERVAL_S = 900
# Below this, most of a value is the agency's estimate.
LEAST_OBSERVED_PERCENT = 50
LEAST_COVERED = 0.6
"""Of five minutes, by shorter rows."""

MAINLINE, ON_RAMP, OFF_RAMP = KINDS = ("mainline", "on-ramp", "off-ramp")
FLOW, SPEED, OCCUPANCY = range(3)


@dataclass(frozen=True)
class Detector:
    name: str
    kind: str = MAINLINE
    position: float = 0.0
    """It rises in the direction of travel, from any origin."""
    lanes: int | None = None
    postmile: float | None = None
    """As the data give it."""


class Span(NamedTuple):
    """Whole intervals, in seconds from a date's midnight. It may reach into the days before and after."""

    begin: int
    end: int

    @classmethod
    def around(cls, begin: int, end: int) -> Self:
        """An end that is not after the start is on the next day."""
        return cls(begin - begin % INTERVAL_S, end + -end % INTERVAL_S + DAY_S * (end <= begin))

    @property
    def starts(self) -> Array:
        return np.arange(self.begin, self.end, INTERVAL_S, dtype=float)

    def __str__(self) -> str:
        return f"{clock(self.begin)} to {clock(self.end)}"


class Window(NamedTuple):
    """Each is [interval, detector], with NaN where nothing was measured."""

    flow: Array
    speed: Array
    occupancy: Array


@dataclass(frozen=True)
class Measurements:
    detectors: tuple[Detector, ...]
    """In driving order."""
    days: dict[date, Array]
    """Each is [quantity, interval, detector]."""
    road: str = ""
    notes: tuple[str, ...] = ()

    def window(self, day: date, span: Span) -> Window:
        blank = np.full((3, INTERVALS_A_DAY, len(self.detectors)), np.nan)
        around = np.concatenate([self.days.get(day + timedelta(n), blank) for n in (-1, 0, 1)], axis=1)
        return Window(*around[:, INTERVALS_A_DAY + span.starts.astype(int) // INTERVAL_S])

    def columns(self, kind: str) -> list[int]:
        return [number for number, detector in enumerate(self.detectors) if detector.kind == kind]

    def only(self, columns: Sequence[int]) -> Self:
        days = {day: values[..., list(columns)] for day, values in self.days.items()}
        return replace(self, detectors=tuple(self.detectors[number] for number in columns), days=days)


def clock(seconds: float) -> str:
    minutes = round(seconds / 60) % (DAY_S // 60)
    return f"{minutes // 60:02}:{minutes % 60:02}"


def in_driving_order(detectors: Iterable[Detector]) -> tuple[Detector, ...]:
    """At one postmile, a station lies past the exit and before the entrance."""
    order = (OFF_RAMP, MAINLINE, ON_RAMP)
    return tuple(sorted(detectors, key=lambda one: (one.position, order.index(one.kind), one.name)))


class Tally:
    """Gathers readings of any length into five-minute means."""

    def __init__(self) -> None:
        self._sums: dict[tuple[date, str], Array] = {}

    def add(self, reading: Reading) -> None:
        if reading.interval_s > LONGEST_INTERVAL_S:
            raise InputError(
                f"Station {reading.station} has a row every {reading.interval_s / 60:g} minutes, which "
                f"cannot show a queue's start. Give rows of {LONGEST_INTERVAL_S // 60} minutes or less."
            )
        start, flow = reading.start, reading.flow
        if flow is None or start.fold or reading.observed_percent < LEAST_OBSERVED_PERCENT:
            return
        timed, covered = (flow if reading.speed else 0.0), reading.occupancy is not None
        terms = np.array([1, flow, timed, timed / (reading.speed or 1), covered, reading.occupancy or 0])
        begin = 3600 * start.hour + 60 * start.minute + start.second
        end = begin + reading.interval_s
        for edge in range(begin - begin % INTERVAL_S, end, INTERVAL_S):
            key = (start.date() + timedelta(edge // DAY_S), reading.station)
            if key not in self._sums:
                self._sums[key] = np.zeros((INTERVALS_A_DAY, len(terms)))
            seconds = min(end, edge + INTERVAL_S) - max(begin, edge)
            self._sums[key][edge % DAY_S // INTERVAL_S] += seconds * terms

    def days(self, detectors: Sequence[Detector]) -> dict[date, Array]:
        """A speed is the harmonic mean, so that flow over speed is the density."""
        columns = {detector.name: number for number, detector in enumerate(detectors)}
        days: dict[date, Array] = {}
        for (day, name), sums in sorted(self._sums.items()):
            if name in columns:
                values = days.setdefault(day, np.full((3, INTERVALS_A_DAY, len(detectors)), np.nan))
                seconds, vehicles, timed, pace, watched, covered = sums.T
                means = [ratio(vehicles, seconds), ratio(timed, pace), ratio(covered, watched)]
                values[..., columns[name]] = np.where(seconds >= LEAST_COVERED * INTERVAL_S, means, np.nan)
        return days


def ratio(above: Array, below: Array) -> Array:
    """NaN where the divisor is not positive."""
    return np.asarray(above / np.where(below > 0, below, np.nan))
