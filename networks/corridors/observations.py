"""All that the data tell of a corridor before anything is simulated."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cache

import numpy as np

from controller.diagram import Array
from controller.errors import InputError
from networks.corridors.balancing import Balance, Flows, balance_day, boundary_day, usual_day
from networks.corridors.inference import Inference
from networks.corridors.measurements import INTERVAL_S, MAINLINE, Measurements, Span, clock
from networks.corridors.queues import Queue, find_queues, queue_speed
from networks.corridors.screening import bad_detectors, with_speeds, without_stuck_values
from networks.corridors.series import LONGEST_GAP_S, bridged, mean, median, runs_of
from networks.corridors.stretch import Stretch, find_stretch
from networks.pems.selection import Selection

USUAL = "peak"
"""The name of the demand that runs by default."""
LEAST_STATIONS = 3
LEAST_SPAN_S, MOST_SPAN_S = 3600, 16 * 3600
NOTABLE_STRANGENESS = 0.25
WARM_UP_STEP_S = 900
FILLING_SPEED = 20.0
BEYOND_STATIONS_M = 2000.0
"""More than a scenario's road has before its first station and after its last."""


@dataclass(frozen=True)
class ObservedDay:
    flows: Flows
    speed: Array
    """[interval, station]. A day that is not fitted has those that its boundaries imply, never its own."""
    flow: Array
    """The stations' own counts on a fitted day, and otherwise NaN."""

    def hastened(self, keep: int, intervals: int) -> "ObservedDay":
        """The first `keep` intervals as they are, and the rest squeezed into at most `intervals`."""
        parts = np.array_split(np.arange(keep, len(self.speed)), min(intervals, len(self.speed) - keep))
        entry, ramps, speed, flow = (
            np.array([*values[:keep], *(mean(values[part]) for part in parts)])
            for values in (*self.flows, self.speed, self.flow)
        )
        return ObservedDay(Flows(entry, ramps), speed, flow)


@dataclass(frozen=True)
class Observations:
    data: Measurements
    stretch: Stretch
    hours: Span
    span: Span
    """With the time before them that fills the road."""
    fitted: dict[date, Balance]
    dates: list[date]
    """All that get a demand."""
    days: dict[str, ObservedDay]
    """By the name of their demand."""
    queue_speed: float
    queues: dict[date, list[Queue]]
    set_aside: dict[int, str]
    derived_speeds: list[str]
    notes: list[str]


def warm_up_s(length_m: float) -> int:
    """How long an empty road takes to fill, in quarters of an hour."""
    return WARM_UP_STEP_S * math.ceil(length_m / FILLING_SPEED / WARM_UP_STEP_S)


def observe(data: Measurements, selection: Selection) -> Observations:
    """Only the selected dates decide anything. The others give their counts at the boundaries."""
    hours, notes = Span.around(*selection.seconds), list(data.notes)
    if not LEAST_SPAN_S <= hours.end - hours.begin <= MOST_SPAN_S:
        raise InputError(
            f"--hours covers {(hours.end - hours.begin) / 3600:.3g} hours. Give from 1 to "
            f"{MOST_SPAN_S // 3600}, around one peak."
        )
    data = without_stuck_values(data)
    fitted = _fitted_dates(data, selection, hours, notes)
    data, derived = with_speeds(data, fitted)
    bad = bad_detectors(data, fitted, hours)
    for column in (column for column in data.columns(MAINLINE) if column not in bad):
        gaps = (_gap(data, day, hours, [column]) for day in fitted)
        if not (gap := next(filter(None, gaps), None)):
            break
        bad[column] = f"the first station must give the demand, and it has no counts {gap}"
    _check_stations(data, bad)
    stretch = find_stretch(data, bad, fitted, hours)
    if not any(ramp.sign > 0 for ramp in stretch.ramps):
        raise InputError(
            f"No on-ramp lies between stations {stretch.stations[0].name} and {stretch.stations[-1].name}, "
            "and their counts imply none. There is nothing to meter. Widen --postmiles."
        )
    span = Span(max(hours.begin - warm_up_s(np.ptp(stretch.positions) + BEYOND_STATIONS_M), 0), hours.end)
    windows = {day: data.window(day, span) for day in fitted}
    speeds = {day: window.speed[:, stretch.columns] for day, window in windows.items()}
    below = queue_speed(np.array(list(speeds.values())))
    queues = {day: find_queues(speed, below) for day, speed in speeds.items()}
    if not any(queues.values()):
        raise InputError(
            f"No station was under {3.6 * below:.0f} km/h for a quarter of an hour, from {hours} on the "
            "dates fitted. With no congestion, capacities cannot be found. Choose other --hours, --dates "
            "or --postmiles."
        )
    if early := sum(any(span.starts[one.begin] < hours.begin for one in own) for own in queues.values()):
        notes.append(
            f"On {early} of the fitted days a queue had formed before {clock(hours.begin)}. The model starts "
            "from an empty road, so its queue and capacities will be off. Start --hours earlier."
        )
    balances = {day: balance_day(stretch, window) for day, window in windows.items()}
    usual_speed = bridged(median(list(speeds.values())))
    unknown = np.full_like(usual_speed, np.nan)
    inference = cache(lambda: Inference(data, stretch, fitted, span))
    days = {USUAL: ObservedDay(usual_day([one.flows for one in balances.values()]), usual_speed, unknown)}
    dates = []
    for day in sorted(data.days):
        if day in balances:
            days[str(day)] = ObservedDay(
                balances[day].flows, speeds[day], windows[day].flow[:, stretch.columns]
            )
        elif gap := _gap(data, day, hours, stretch.columns[:1]):
            notes.append(
                f"{day} gets no demand, since station {stretch.stations[0].name} has no counts {gap}."
            )
            continue
        else:
            flows = boundary_day(stretch, data.window(day, span).flow, list(balances.values()))
            days[str(day)] = ObservedDay(flows, inference().speeds(day), unknown)
            if (strange := np.isnan(days[str(day)].speed).all(axis=1).mean()) > NOTABLE_STRANGENESS:
                notes.append(
                    f"The counts of {day} are unlike the fitted days' for {strange:.0%} of the time. They "
                    "are then its demand as they stand, which leaves out any queue at either end."
                )
        dates.append(day)
    kept = {station.name for station in stretch.stations}
    derived = [name for name in derived if name in kept]
    return Observations(data, stretch, hours, span, balances, dates, days, below, queues, bad, derived, notes)


def _fitted_dates(data: Measurements, selection: Selection, hours: Span, notes: list[str]) -> list[date]:
    held = sorted(data.days)
    if selection.dates:
        wanted = [day for day in held if any(first <= day <= last for first, last in selection.dates)]
        for first, last in selection.dates:
            if (missing := (last - first).days + 1 - sum(first <= day <= last for day in held)) and wanted:
                notes.append(f"The files lack {missing} of the dates from {first} to {last}.")
    else:
        wanted = [day for day in held if day.weekday() < 5] or held
    if not wanted:
        raise InputError(f"The files hold none of the --dates. Theirs are from {held[0]} to {held[-1]}.")
    gaps = {day: gap for day in wanted if (gap := _gap(data, day, hours, data.columns(MAINLINE)))}
    if len(gaps) == len(wanted):
        raise InputError(
            f"The data have a gap in time: no mainline station has counts {gaps[wanted[0]]}. Gaps of up to "
            f"{LONGEST_GAP_S // 60} minutes are bridged. Choose other --hours or --dates."
        )
    notes += [
        f"{day} is not fitted, since no mainline station has counts {gap}." for day, gap in gaps.items()
    ]
    return [day for day in wanted if day not in gaps]


def _gap(data: Measurements, day: date, hours: Span, columns: Sequence[int]) -> str | None:
    """The first time in which none of these detectors counted, if it is too long to bridge."""
    blank = np.isnan(data.window(day, hours).flow[:, columns]).all(axis=1)
    for first, end in runs_of(blank):
        if (end - first) * INTERVAL_S > LONGEST_GAP_S:
            return f"from {Span(*(hours.begin + INTERVAL_S * n for n in (first, end)))} on {day}"
    return None


def _check_stations(data: Measurements, bad: dict[int, str]) -> None:
    columns = data.columns(MAINLINE)
    if (sound := len(set(columns) - bad.keys())) < LEAST_STATIONS:
        reasons = [f" {data.detectors[n].name}: {bad[n]}." for n in columns if n in bad]
        raise InputError(
            f"Too little data: {sound} of the stretch's {len(columns)} mainline stations can be used, and a "
            f"corridor needs {LEAST_STATIONS}. Widen --postmiles, or choose other --dates."
            + "".join(reasons[:5])
        )
