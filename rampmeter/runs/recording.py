"""Keeps each period's decision beside the truth."""

from collections import defaultdict
from typing import Any

import numpy as np

from controller.estimation.scores import naive_density
from controller.interface import Controller
from controller.loop import Decision
from controller.plant import Watched, cell_count
from controller.road import Road
from networks.building.site import Site


class Recorder:
    def __init__(self, road: Road, truth: Watched, controller: Controller) -> None:
        self._road, self._truth, self._controller = road, truth, controller
        self._columns: dict[str, list[Any]] = defaultdict(list)
        self._passed = np.zeros(len(road.on_ramps))

    def record(self, decision: Decision) -> None:
        """Flows are those of the period that ends now; `rate_commanded` holds for the one that begins."""
        readings, estimate, snapshot = decision.readings, decision.estimate, self._truth.snapshot()
        before, self._passed = self._passed, snapshot.passed
        row = {
            "time": readings.time,
            "rate_commanded": decision.rates,
            "rate_wanted": decision.rates if decision.wanted is None else decision.wanted,
            "rate_delivered": (self._passed - before) / self._road.period,
            "rate_lowest": decision.limits.lowest,
            "queue_estimate": estimate.ramp_queue,
            "queue_true": snapshot.queue,
            "queue_standing": snapshot.standing,
            "vehicles_on_ramps": snapshot.on_ramps,
            "merge_speed": snapshot.merge_speed,
            "cell_speed": snapshot.cell_speed,
            "density_mean": estimate.density,
            "density_std": estimate.density_std,
            "density_true": snapshot.density,
            "density_naive": naive_density(self._road, readings),
            "station_flow": estimate.station_flow,
            "station_occupancy": estimate.station_occupancy,
            "station_speed": estimate.station_speed,
            "loop_count": readings.count,
            "loop_occupancy": readings.occupancy,
            "loop_speed": readings.speed,
            "queue_reading": readings.queue,
            **getattr(self._controller, "record", {}),
        }
        for name, value in row.items():
            self._columns[name].append(np.array(value))

    def series(self) -> dict[str, Any]:
        return {name: np.array(values) for name, values in self._columns.items()}


def describe_layout(site: Site) -> dict[str, Any]:
    """What plots need to know of a built scenario."""
    return road_layout(site.road, site.wiring.shapes)


def road_layout(road: Road, shapes: dict[str, list[tuple[float, float]]]) -> dict[str, Any]:
    """What plots need to know of the road, as plain JSON data."""
    return {
        "links": [
            {
                "name": link.name,
                "road": link.road,
                "lanes": link.lanes,
                "length_m": link.length,
                "segment_lengths_m": list(link.segment_lengths),
                "cells": cell_count(link),
                **vars(link.diagram),
                "shape": shapes[link.name],
            }
            for link in road.links
        ],
        "corridors": [list(corridor) for corridor in road.corridors],
        "on_ramps": [
            {
                "name": ramp.name,
                "link": ramp.link,
                "storage_veh": ramp.storage,
                "max_wait_s": ramp.max_wait,
                "merge_station": ramp.merge_station,
                "shape": shapes[ramp.name],
            }
            for ramp in road.on_ramps
        ],
        "off_ramps": [
            {"name": ramp.name, "link": ramp.link, "shape": shapes[ramp.name]} for ramp in road.off_ramps
        ],
        "stations": [
            {"name": station.name, "link": station.link, "position_m": station.position}
            for station in road.stations
        ],
        "period_s": road.period,
        "vehicle_length_m": road.vehicle_length,
    }
