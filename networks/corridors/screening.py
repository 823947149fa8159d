"""Sets aside the values and the detectors that cannot be right."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import date
from itertools import pairwise

import numpy as np

from controller.diagram import Array
from networks.corridors.measurements import (
    FLOW,
    INTERVAL_S,
    MAINLINE,
    OCCUPANCY,
    OFF_RAMP,
    ON_RAMP,
    SPEED,
    Measurements,
    Span,
    ratio,
)
from networks.corridors.series import blocks, mean, median, runs_of

STUCK_S = 3600
SILENT_S = 1800
"""No open freeway is empty for this long."""
LEAST_COVERAGE = 0.6
MOST_LANE_FLOW = 2900 / 3600
MOST_MISCOUNT = 0.09
# Where no ramp is listed, a station within an interchange rightly counts far less than its neighbours.
MOST_MISCOUNT_WITHOUT_RAMPS = 0.3
MOST_MISCOUNT_AT_AN_END = 0.15
MOST_ODD_RHYTHM = 0.1
ASSUMED_FREE_SPEED = 105 / 3.6
FREE_OCCUPANCY = (0.02, 0.1)
USUAL_DETECTED_LENGTH_M = 6.5


def without_stuck_values(data: Measurements) -> Measurements:
    """Each value is judged by its own detector and day alone."""
    days = {day: values.copy() for day, values in data.days.items()}
    for values in days.values():
        for column, detector in enumerate(data.detectors):
            flow = values[FLOW, :, column].copy()
            for first, end in runs_of(flow[1:] == flow[:-1]):
                is_silence = flow[first] == 0
                too_long = (end + 1 - first) * INTERVAL_S >= (SILENT_S if is_silence else STUCK_S)
                # A quiet ramp may well count the same few vehicles again and again.
                if too_long and (detector.kind == MAINLINE or flow[first] * INTERVAL_S > 10):
                    values[:, first : end + 1, column] = np.nan
    return replace(data, days=days)


def with_speeds(data: Measurements, days: Sequence[date]) -> tuple[Measurements, list[str]]:
    """A station with no speeds, or with speeds that miss its queues, gets them from flow and occupancy.

    The `days` decide which stations those are, and set the scale. Their names are returned too.
    """
    flow, speed, occupancy = np.concatenate([data.days[day] for day in days if day in data.days], axis=1)
    lanes = np.array([detector.lanes or 1 for detector in data.detectors])
    is_free = (FREE_OCCUPANCY[0] < occupancy) & (occupancy < FREE_OCCUPANCY[1])
    free = median(np.where(is_free, ratio(flow, occupancy), np.nan))
    scale = np.where(free > 0, ratio(np.array(ASSUMED_FREE_SPEED), free), USUAL_DETECTED_LENGTH_M / lanes)
    jammed = (scale * ratio(flow, occupancy) < ASSUMED_FREE_SPEED / 2) & (occupancy > 2 * FREE_OCCUPANCY[1])
    missed = (jammed & (speed > 0.8 * ASSUMED_FREE_SPEED)).sum(axis=0) > np.maximum(jammed.sum(axis=0) / 2, 6)
    lacking = np.isfinite(speed).sum(axis=0) < np.isfinite(occupancy).sum(axis=0) / 2
    columns = [column for column in data.columns(MAINLINE) if missed[column] or lacking[column]]
    changed = {day: values.copy() for day, values in data.days.items()}
    for values in changed.values():
        derived = np.clip(scale * ratio(values[FLOW], values[OCCUPANCY]), 1, 1.25 * ASSUMED_FREE_SPEED)
        values[SPEED][:, columns] = derived[:, columns]
    return replace(data, days=changed), [data.detectors[column].name for column in columns]


def bad_detectors(data: Measurements, days: Sequence[date], span: Span) -> dict[int, str]:
    """Why each is set aside, by its column."""
    windows = [data.window(day, span) for day in days]
    flow, speed, _ = np.concatenate(windows, axis=1)
    reasons = {}
    for column, detector in enumerate(data.detectors):
        counts = flow[np.isfinite(flow[:, column]), column]
        if (coverage := len(counts) / len(flow)) < LEAST_COVERAGE:
            reasons[column] = f"it has sound counts for {coverage:.0%} of the time"
        elif not counts.any():
            reasons[column] = "it counted no vehicle"
        elif detector.kind != MAINLINE:
            continue
        elif not detector.lanes:
            reasons[column] = "its number of lanes is unknown"
        elif (highest := np.quantile(counts, 0.9) / detector.lanes) > MOST_LANE_FLOW:
            reasons[column] = f"it counts {3600 * highest:,.0f} veh/h a lane, which no road carries"
        elif np.isfinite(speed[:, column]).mean() < LEAST_COVERAGE:
            reasons[column] = "it has neither speeds nor occupancies"
    reasons |= _out_of_step(data, days, reasons)
    block_s = min(3600, span.end - span.begin)
    hours = np.concatenate([blocks(window.flow, block_s) for window in windows])
    while worst := _worst_miscount(data, hours, reasons):
        reasons[worst[0]] = worst[1]
    return dict(sorted(reasons.items()))


def _out_of_step(data: Measurements, days: Sequence[date], bad: Collection[int]) -> dict[int, str]:
    """A loop that is wired to the other direction may count plausibly for some hours, but not all day."""
    kept, found = [column for column in data.columns(MAINLINE) if column not in bad], {}
    hours = np.concatenate([blocks(data.days[day][FLOW], 3600) for day in days])
    for number, column in enumerate(kept if len(kept) > 2 else ()):
        near = [other for other in kept[max(number - 2, 0) : number + 3] if other != column]
        # Each pair is scaled to its mean, over the hours that both have.
        pairs = np.broadcast_arrays(hours[:, [column]], hours[:, near])
        own, others = np.where(np.isfinite(pairs).all(axis=0), pairs, np.nan)
        apart = np.fmin.reduce(mean(abs(ratio(own, mean(own)) - ratio(others, mean(others)))))
        if apart > MOST_ODD_RHYTHM:
            found[column] = "its counts rise and fall at other hours than its neighbours' do"
    return found


def surplus(data: Measurements, flow: Array, bad: Collection[int], before: int, after: int) -> Array:
    """The flow that appears between two stations, and that no ramp there can account for."""
    found = flow[:, after] - flow[:, before]
    lowest = highest = 0.0
    for column in range(before + 1, after):
        sign = {ON_RAMP: 1, OFF_RAMP: -1}.get(data.detectors[column].kind, 0)
        if sign and column not in bad:
            found = found - sign * flow[:, column]
        elif sign:
            lowest, highest = min(lowest, sign * np.inf), max(highest, sign * np.inf)
    return np.asarray(found - np.clip(found, lowest, highest))


def _worst_miscount(data: Measurements, hours: Array, bad: dict[int, str]) -> tuple[int, str] | None:
    """Vehicles that vanish before a station and return after it were never gone: the station missed them."""
    kept = [column for column in data.columns(MAINLINE) if column not in bad]
    if len(kept) < 3:
        return None
    has_ramps = len(data.columns(MAINLINE)) < len(data.detectors)
    gains = np.array([surplus(data, hours, bad, *pair) for pair in pairwise(kept)])
    both_ways = (
        np.minimum(abs(gains[:-1]), abs(gains[1:])) * (gains[:-1] * gains[1:] < 0) * np.sign(gains[:-1])
    )
    errors = np.vstack([-gains[0], both_ways, gains[-1]]).T
    truth = np.maximum(hours[:, kept] - errors, hours[:, kept] / 2)
    shares = np.nan_to_num(mean(abs(ratio(errors, truth))))
    limit = MOST_MISCOUNT if has_ramps else MOST_MISCOUNT_WITHOUT_RAMPS
    # An end has one neighbour, so it is blamed only once the others agree.
    worst = 1 + int(shares[1:-1].argmax())
    if shares[worst] <= limit:
        worst = 0 if shares[0] > shares[-1] else len(kept) - 1
        if shares[worst] <= max(limit, MOST_MISCOUNT_AT_AN_END):
            return None
    way = "more" if mean(errors[:, worst]) > 0 else "fewer"
    return kept[worst], f"it counts at least {shares[worst]:.0%} {way} vehicles than its neighbours imply"
