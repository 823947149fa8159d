"""The stations that are kept and the ramps between them, with those that the counts show to be missing."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from itertools import pairwise

import numpy as np

from controller.diagram import Array
from networks.corridors.measurements import MAINLINE, OFF_RAMP, ON_RAMP, Detector, Measurements, Span
from networks.corridors.screening import surplus
from networks.corridors.series import median, smoothed

# What a station's count, and a ramp's, may be off by before a missing ramp is the likelier cause.
STATION_TOLERANCE, RAMP_TOLERANCE = 0.035, 0.6
BALANCE_SPREAD_S = 1200.0
_WORDS = {1: "on", -1: "off"}


@dataclass(frozen=True)
class Ramp:
    name: str
    sign: int
    """1 for an entrance, and -1 for an exit."""
    position: float
    after: int
    """The last kept station before it, among those kept."""
    detector: Detector | None
    """None if the data do not list it."""
    column: int | None
    """In the measurements, if its counts are sound."""
    stands_in: bool = False
    """Whether it is a counted exit that also takes vehicles which leave in no way that the data show."""


@dataclass(frozen=True)
class Stretch:
    stations: tuple[Detector, ...]
    columns: list[int]
    """Those of the stations in the measurements."""
    ramps: tuple[Ramp, ...]
    """In driving order."""

    @cached_property
    def signs(self) -> Array:
        return np.array([ramp.sign for ramp in self.ramps], float)

    @cached_property
    def positions(self) -> Array:
        return np.array([station.position for station in self.stations])

    def ramp_flows(self, flow: Array) -> Array:
        """[interval, ramp], from the flows of all detectors."""
        blank = np.full(len(flow), np.nan)
        return np.array([blank if one.column is None else flow[:, one.column] for one in self.ramps]).T

    def is_metered(self, ramp: Ramp) -> bool:
        """An entrance that is only inferred gets no meter, unless the data list none at all."""
        listed = any(other.sign > 0 and other.detector for other in self.ramps)
        return ramp.sign > 0 and (ramp.detector is not None or not listed)


def find_stretch(data: Measurements, bad: Collection[int], days: Sequence[date], span: Span) -> Stretch:
    kept = [column for column in data.columns(MAINLINE) if column not in bad]
    flows = [smoothed(data.window(day, span).flow, BALANCE_SPREAD_S) for day in days]
    ramps: list[Ramp] = []
    for number, (before, after) in enumerate(pairwise(kept)):
        own = [
            Ramp(
                f"{_WORDS[sign]}_{detector.name}",
                sign,
                detector.position,
                number,
                detector,
                None if column in bad else column,
            )
            for column, detector in enumerate(data.detectors)
            if before < column < after and (sign := {ON_RAMP: 1, OFF_RAMP: -1}.get(detector.kind))
        ]
        counted = [ramp.column for ramp in own if ramp.column is not None]
        gain = median([surplus(data, flow, bad, before, after) for flow in flows])
        usual = median(flows)
        tolerance = STATION_TOLERANCE * usual[:, [before, after]].sum(axis=1)
        tolerance += RAMP_TOLERANCE * usual[:, counted].sum(axis=1)
        missing = [sign for sign in (-1, 1) if np.any(sign * gain > tolerance)]
        ramps += _completed(
            _with_exits_joined(own), missing, data.detectors[before], data.detectors[after], number
        )
    return Stretch(tuple(data.detectors[column] for column in kept), kept, tuple(ramps))


def _with_exits_joined(ramps: list[Ramp]) -> list[Ramp]:
    """Nothing tells apart uncounted exits that follow one another, so the last stands for them all."""
    blind = [ramp.sign < 0 and ramp.column is None for ramp in ramps] + [False]
    return [ramp for number, ramp in enumerate(ramps) if not (blind[number] and blind[number + 1])]


def _completed(
    ramps: list[Ramp], missing: list[int], first: Detector, last: Detector, after: int
) -> list[Ramp]:
    """A new ramp goes where there is most room. An exit that is there already does instead of a new one."""
    exits = [ramp for ramp in ramps if ramp.sign < 0]
    if exits and -1 in missing:
        ramps = [replace(ramp, stands_in=ramp is exits[-1]) for ramp in ramps]
        missing = [sign for sign in missing if sign > 0]
    places = [first.position, *(ramp.position for ramp in ramps), last.position]
    start, end = max(pairwise(places), key=lambda ends: ends[1] - ends[0])
    added = [
        Ramp(f"{_WORDS[sign]}_after_{first.name}", sign, position, after, None, None)
        for sign, position in zip(
            missing, np.linspace(start, end, len(missing) + 2)[1:].tolist(), strict=False
        )
    ]
    return sorted(ramps + added, key=lambda ramp: ramp.position)
