"""Finds the measurements that go with a scenario's stations, and with the day that is to be run."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np

from controller.errors import InputError
from controller.road import Road, Station
from networks.corridors.measurements import INTERVAL_S, Measurements, Span
from networks.corridors.reading import read_measurements
from networks.corridors.screening import with_speeds, without_stuck_values
from networks.pems.selection import Selection
from networks.scenarios.scenario import Scenario
from rampmeter.validating.agreement import QUARTER_S, Traffic

MEASUREMENTS, FINDINGS = "measurements.csv", "corridor.json"


@dataclass(frozen=True)
class Measured:
    """Of the stations that both the scenario and the day's data have, in driving order along each road."""

    data: Measurements
    day: date
    stations: list[Station]
    along: slice
    """Those on the road that has the most."""
    notes: list[str]

    def traffic(self, span: Span, day: date | None = None) -> Traffic:
        return Traffic(*self.data.window(day or self.day, span)[:2])

    def within(self, begin: float, end: float, hours: Span | None) -> Span:
        """The part of a run's time, by the clock, that is asked for and has data."""
        first, last = int(-(-begin // INTERVAL_S) * INTERVAL_S), int(end // INTERVAL_S * INTERVAL_S)
        ran = Span(first, min(last, first + 86_400))
        span = Span(max(ran.begin, hours.begin), min(ran.end, hours.end)) if hours else ran
        known = span.starts[np.isfinite(self.traffic(span).flow).any(axis=1)]
        if len(known) * INTERVAL_S < QUARTER_S:
            raise InputError(
                f"Once the road has filled, the run covers {ran if first < last else 'no time'}. The data of "
                f"{self.day} have under 15 minutes of that. Check --start, --hours and --date."
            )
        return Span(int(known[0]), int(known[-1]) + INTERVAL_S)


def find_measured(
    scenario: Scenario,
    road: Road,
    files: Sequence[Path | str],
    day: date | None,
    date_order: str | None,
    announce: Callable[[str], None],
) -> Measured:
    named = Counter(station.name for link in scenario.links for station in link.stations if station.name)
    if not named:
        raise InputError(
            f"{scenario.name}: no station has a name. In each link's stations, give those that were "
            'measured the names that the data use, as in { name = "400536", position_m = 150 }.'
        )
    for name in (name for name, uses in named.items() if uses > 1):
        raise InputError(
            f"{scenario.name}: several stations are named '{name}'. Give each a name of its own."
        )
    roads = [
        [one for link in chain for one in road.stations if one.link == link and one.name in named]
        for chain in road.corridors
    ]
    stations = [station for own in roads for station in own]
    selection = Selection(stations=tuple(station.name for station in stations))
    data = without_stuck_values(read_measurements(files, selection, date_order, announce))
    held = sorted(data.days)
    if day is None and len(held) > 1:
        raise InputError(f"The data run from {held[0]} to {held[-1]}. Choose the day with --date.")
    if (day := day or held[0]) not in held:
        raise InputError(f"The data have no counts on {day}. Theirs are from {held[0]} to {held[-1]}.")
    lanes = (road.links[station.link].lanes for station in stations)
    detectors = tuple(replace(one, lanes=own) for one, own in zip(data.detectors, lanes, strict=True))
    data, derived = with_speeds(replace(data, detectors=detectors), held)
    columns = np.flatnonzero(np.isfinite(data.days[day][0]).any(axis=0)).tolist()
    kept, notes = [stations[column] for column in columns], list(data.notes)
    if missing := [station.name for station in stations if station not in kept]:
        notes.append(f"The data have no sound count on {day} for {', '.join(missing)}.")
    if not kept:
        raise InputError(f"{notes[-1]} Choose another --date.")
    if derived:
        notes.append(f"The measured speeds of {', '.join(derived)} come from flow and occupancy.")
    main = max(([kept.index(one) for one in own if one in kept] for own in roads), key=len)
    if len(main) < len(kept):
        notes.append(f"Queues are compared only from {kept[main[0]].name} to {kept[main[-1]].name}.")
    return Measured(data.only(columns), day, kept, slice(main[0], main[-1] + 1), notes)
