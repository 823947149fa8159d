"""The three searches on the fast plant: for the links' drivers, for how SUMO responds, and for a demand."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.diagram import Array
from networks.corridors.drafting import Draft
from networks.corridors.measurements import INTERVAL_S, ratio
from networks.corridors.observations import ObservedDay
from networks.corridors.series import blocks, mean
from networks.scenarios.macro_fit import MacroFit
from rampmeter.corridors.fast_road import FastRoad
from rampmeter.corridors.least_squares import most_likely
from rampmeter.corridors.response import DROPS, Drivers, Response
from rampmeter.validating.agreement import HOUR_S, QUARTER_S, Traffic

# What is likely before the data are seen. A spread is a standard deviation, of a share unless it has a unit.
HEADROOM, CAPACITY_SPREAD, SHARED_CAPACITY_SPREAD = 1.03, 0.04, 0.04
# A longer gap needs so short a headway that SUMO's drivers stop and go, and carry far less.
USUAL_GAP_M, GAP_SPREAD, GAP_RANGE_M = 4.0, 0.2, (2.5, 5.0)
USUAL_DROP, DROP_SPREAD = 0.045, 0.01
# SUMO's drivers brake where their headway jumps, which the fast plant knows nothing of.
HEADWAY_RISE_S = 0.02
DEMAND_SPREAD, QUEUED_DEMAND_SPREAD, DEMAND_KNOT_S = 0.05, 0.1, 1200

# The errors that count as 1. Speeds' errors last, and reach several stations, so theirs is large.
SPEED_ERROR, FLOW_ERROR, ENTRY_ERROR = 25 / 3.6, 0.06, 0.02
QUEUE_ERROR, QUEUE_EDGE = 0.6, 10 / 3.6
CAPACITY_DOUBT = 0.01
"""A demand must suit a road that carries this much more, or less, than the fast plant does."""


class SumoRun(NamedTuple):
    drivers: Drivers
    day: ObservedDay
    entry: Array
    traffic: Traffic


class Search:
    """It remembers where each search ended, and starts there the next time."""

    def __init__(self, draft: Draft) -> None:
        self._seen, self.road = draft.seen, FastRoad(draft)
        self._warm_up = (draft.seen.hours.begin - draft.seen.span.begin) // INTERVAL_S
        carried = np.median(draft.link_flows.max(axis=1), axis=0) / [link.lanes for link in draft.links]
        # A link that never carried much could most likely carry what the busier ones did.
        self._likely = HEADROOM * np.maximum(carried, np.quantile(carried, 0.75))
        self._drivers_point = np.zeros(3 + len(draft.links))
        self._response_point = np.zeros(Response.size(len(draft.links)))

    @property
    def response(self) -> Response:
        return Response.at(self._response_point)

    def macro(self, drivers: Drivers, factor: float = 1.0) -> MacroFit:
        return self.response.macro(self.road.grid, drivers, factor)

    def fit_drivers(self, days: Sequence[ObservedDay]) -> Drivers:
        """Those with which the road's own days come out best."""

        def residuals(points: Array) -> Array:
            drivers = list(map(self._drivers, points))
            fits, rises = list(map(self.macro, drivers)), np.diff([own.headways for own in drivers])
            errors = []
            for day in days:
                found = self.road.run(day, fits, day.flows.entry[:, None], steered=True).traffic
                errors += [self._day_errors(found, day), np.maximum(rises, 0) / HEADWAY_RISE_S]
            return np.hstack(errors)

        self._drivers_point = most_likely(residuals, self._drivers_point)
        return self._drivers(self._drivers_point)

    def learn_response(self, runs: Sequence[SumoRun]) -> None:
        """Makes the fast plant repeat SUMO's runs."""

        def residuals(points: Array) -> Array:
            responses, errors = list(map(Response.at, points)), []
            for drivers, day, entry, traffic in runs:
                fits = [response.macro(self.road.grid, drivers) for response in responses]
                errors.append(
                    self._errors(self.road.run(day, fits, entry[:, None]).traffic, traffic, FLOW_ERROR / 2)
                )
            return np.hstack(errors)

        self._response_point = most_likely(residuals, self._response_point)

    def steered_demand(self, day: ObservedDay, drivers: Drivers) -> Array:
        """The flow at the entry that gives about the day's queues, whatever was counted there."""
        return self.road.run(day, [self.macro(drivers)], day.flows.entry[:, None], steered=True).entry[:, 0]

    def recover_demand(self, day: ObservedDay, drivers: Drivers) -> Array:
        """The flow at the entry that gives both the count there and the queues, as nearly as can be."""
        times = np.arange(len(day.speed)) * INTERVAL_S / DEMAND_KNOT_S
        knots = np.arange(np.ceil(times[-1]) + 1)
        in_queue = np.nan_to_num(self._in_queue(day.speed[:, 0]))
        shapes = np.maximum(1 - np.abs(times - knots[:, None]), 0)
        shapes *= DEMAND_SPREAD + in_queue * (QUEUED_DEMAND_SPREAD - DEMAND_SPREAD)
        fits = [self.macro(drivers, 1 + sign * CAPACITY_DOUBT) for sign in (-1, 1)]

        def entries(points: Array) -> Array:
            return np.asarray(day.flows.entry * np.exp(points @ shapes))

        def residuals(points: Array) -> Array:
            tried = np.repeat(entries(points).T, len(fits), axis=1)
            found = self.road.run(day, fits * len(points), tried).traffic
            return self._day_errors(found, day).reshape(len(points), -1) / len(fits) ** 0.5

        # A queue that is far too short gives the search no hint, so it also tries starts that steer for it.
        steering = np.nan_to_num(np.log(ratio(self.steered_demand(day, drivers), day.flows.entry)))
        starts = np.outer(np.linspace(0, 2, 9), np.linalg.lstsq(shapes.T, steering)[0])
        scatter = np.random.default_rng(0).normal(0, 0.6, (5, *starts.shape))
        return entries(most_likely(residuals, np.vstack([starts, *(starts + scatter)])))

    def _errors(self, found: Traffic, wanted: Traffic, flow_error: float) -> Array:
        """[run, error]. What is not known has no error."""
        flows, speeds = map(self._means, found)
        wanted_flows, wanted_speeds = (self._means(values[..., None]) for values in wanted)
        errors = [
            (flows - wanted_flows) / (flow_error * mean(wanted_flows, None)),
            (speeds - wanted_speeds) / SPEED_ERROR,
            (self._in_queue(speeds) - self._in_queue(wanted_speeds)) / QUEUE_ERROR,
        ]
        return np.nan_to_num(np.reshape(errors, (-1, flows.shape[-1])).T)

    def _day_errors(self, found: Traffic, day: ObservedDay) -> Array:
        """With those of the hourly counts at the entry, which every day has."""
        counts = self._means(day.flows.entry[:, None], HOUR_S)
        entry = (self._means(found.flow[:, 0], HOUR_S) - counts) / (ENTRY_ERROR * counts + 1e-3)
        return np.hstack([self._errors(found, Traffic(day.flow, day.speed), FLOW_ERROR), entry.T])

    def _in_queue(self, speeds: Array) -> Array:
        """From 0 to 1."""
        return np.asarray(0.5 + 0.5 * np.tanh((self._seen.queue_speed - speeds) / QUEUE_EDGE))

    def _means(self, values: Array, seconds: int = QUARTER_S) -> Array:
        return blocks(values[self._warm_up :], seconds)

    def _drivers(self, point: Array) -> Drivers:
        gap = np.clip(USUAL_GAP_M * np.exp(GAP_SPREAD * point[0]), *GAP_RANGE_M)
        drop = np.clip(USUAL_DROP + DROP_SPREAD * point[1], DROPS[0], DROPS[-1])
        capacities = self._likely * np.exp(SHARED_CAPACITY_SPREAD * point[2] + CAPACITY_SPREAD * point[3:])
        return self.response.drivers_for(capacities, round(float(gap), 2), round(float(drop), 4))
