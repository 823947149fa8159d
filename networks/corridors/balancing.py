"""Turns counts that disagree into flows that conserve vehicles. Arrays are [interval, ...], in SI."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from controller.diagram import Array
from networks.corridors.measurements import INTERVAL_S, Window, ratio
from networks.corridors.series import LONGEST_GAP_S, bridged, mean, median, smoothed
from networks.corridors.stretch import Stretch

SPREAD_S = 900.0
"""Counts are compared after this much smoothing, since vehicles take minutes from station to station."""
# Each is a standard deviation: a share of the flow, and a flow.
STATION_ERROR = (0.02, 10 / 3600)
RAMP_ERROR = (0.15, 70 / 3600)
UNMEASURED_ERROR = 0.15
"""Of the mainline's flow."""
USUAL_RAMP_SHARE = 0.06
MOST_EXIT_SHARE = 0.9


class Flows(NamedTuple):
    """What a day brings to a stretch."""

    entry: Array
    ramps: Array
    """An entrance's flow, or an exit's share."""


@dataclass(frozen=True)
class Balance:
    """One day, reconciled with all its stations."""

    flows: Flows
    counted: Array
    """The smoothed counts at the entry and then at each ramp. NaN where there are none."""
    balanced: Array
    """The same, corrected and filled in."""


def balance_day(stretch: Stretch, window: Window) -> Balance:
    """By least squares, in which each count gives way by as much as it is likely to be wrong."""
    window = window._replace(flow=bridged(window.flow, LONGEST_GAP_S))
    raw, stations = _boundary_counts(stretch, window.flow), window.flow[:, stretch.columns]
    stations[:, 0] = raw[:, 0]
    counted, stored = smoothed(raw, SPREAD_S), smoothed(_storing(stretch, window), SPREAD_S)
    passing = smoothed(stations, SPREAD_S)
    mainline = median(bridged(passing).T)[:, None]
    is_listed = np.array([True, *(ramp.detector is not None for ramp in stretch.ramps)])
    expected = np.where(np.isfinite(counted), counted, is_listed * USUAL_RAMP_SHARE * mainline)
    trusted = np.isfinite(counted) & [True, *(not ramp.stands_in for ramp in stretch.ramps)]
    errors = np.where(trusted, _error(counted, RAMP_ERROR), UNMEASURED_ERROR * mainline + 1e-3)
    upstream = [[1, *(one.sign * (one.after < n) for one in stretch.ramps)] for n in range(stations.shape[1])]
    rows = np.vstack([upstream, np.eye(raw.shape[1])[1:]])
    targets = np.hstack([passing + stored, expected[:, 1:]])
    weights = np.nan_to_num(1 / np.hstack([_error(passing, STATION_ERROR), errors[:, 1:]]))
    balanced = np.array(
        [
            lsq_linear(weight[:, None] * rows, weight * target, (0, np.inf), method="bvls").x
            for weight, target in zip(weights, np.nan_to_num(targets), strict=True)
        ]
    )
    return Balance(_flows(stretch, raw, counted, balanced, stored), counted, balanced)


def boundary_day(stretch: Stretch, flow: Array, known: Sequence[Balance]) -> Flows:
    """From the counts at the first station and on the ramps alone, corrected as on the `known` days."""
    raw = _boundary_counts(stretch, bridged(flow, LONGEST_GAP_S))
    counted = smoothed(raw, SPREAD_S)
    entry = counted[:, :1]
    changes = median([ratio(day.balanced - day.counted, day.counted[:, :1]) for day in known])
    # The entry's count dips in a queue, which says nothing of a ramp's, so only the day's level is used.
    levels = median([ratio(day.balanced, mean(day.counted[:, 0])) for day in known])
    balanced = np.where(np.isfinite(counted + changes), counted + entry * changes, mean(entry) * levels)
    usual_shares = median([day.flows.ramps for day in known])
    shares = np.where(np.isfinite(counted[:, 1:]), np.nan, usual_shares)
    stored = np.zeros((len(flow), len(stretch.stations)))
    return _flows(stretch, raw, counted, np.maximum(np.nan_to_num(balanced), 0), stored, shares)


def usual_day(days: Sequence[Flows]) -> Flows:
    return Flows(*(median(part) for part in zip(*days, strict=True)))


def _boundary_counts(stretch: Stretch, flow: Array) -> Array:
    return np.hstack([bridged(flow[:, stretch.columns[:1]]), stretch.ramp_flows(flow)])


def _error(flow: Array, error: tuple[float, float]) -> Array:
    return error[0] * flow + error[1]


def _storing(stretch: Stretch, window: Window) -> Array:
    """How fast vehicles gather between the first station and each station."""
    density = bridged(ratio(window.flow, window.speed)[:, stretch.columns])
    density = np.nan_to_num(bridged(density.T).T)
    between = np.diff(stretch.positions) * (density[:, 1:] + density[:, :-1]) / 2
    vehicles = np.cumsum(np.pad(between, ((0, 0), (1, 0))), axis=1)
    return np.asarray(np.gradient(vehicles, INTERVAL_S, axis=0))


def _flows(
    stretch: Stretch, raw: Array, counted: Array, balanced: Array, stored: Array, shares: Array | None = None
) -> Flows:
    """Entrances keep their counts' detail. Exits keep any `shares` that are given."""
    detailed = np.where(counted > 0, raw * ratio(balanced, counted), balanced)
    ramps, through = detailed[:, 1:], balanced[:, 0]
    for number, ramp in enumerate(stretch.ramps):
        own = balanced[:, 1 + number]
        if ramp.sign < 0:
            share = np.nan_to_num(ratio(own, through - stored[:, ramp.after : ramp.after + 2].mean(axis=1)))
            if shares is not None:
                share = np.where(np.isfinite(shares[:, number]), shares[:, number], share)
                own = share * through
            ramps[:, number] = np.minimum(share, MOST_EXIT_SHARE)
        through = through + ramp.sign * own
    return Flows(detailed[:, 0], ramps)
