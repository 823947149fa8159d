"""Fits what each station reads in busy, flowing traffic, which is where a law's set point lies."""

from collections.abc import Sequence

import numpy as np

from controller.diagram import Array
from controller.estimation.counting_points import loop_sums
from rampmeter.runs.macro.grid import FLOWING_SHARE, Grid
from rampmeter.runs.macro.plant import MacroPlant
from rampmeter.runs.run import RunResult

LEAST_PERIODS = 20


def occupancy_factors(
    grid: Grid, results: Sequence[RunResult], plants: Sequence[MacroPlant]
) -> dict[str, float]:
    """SUMO's occupancy for a given flow, over that of the plants as they replay its rates."""
    road = grid.road
    sums = loop_sums([station.loops for station in road.stations], road.loop_count).T
    lanes = np.array([road.links[station.link].lanes for station in road.stations])
    readings = [
        read
        for result, plant in zip(results, plants, strict=True)
        for rates in [road.ramp_values("max_rate"), *result.series["rate_commanded"]]
        if (read := plant.advance(rates))
    ]
    if not readings:
        return {}
    flow, occupancy = (
        np.vstack([one.series[key] for one in results]) for key in ("station_flow", "station_occupancy")
    )
    sumo = flow, lanes * occupancy
    fast = [one.count for one in readings] @ sums / road.period, [one.occupancy for one in readings] @ sums
    factors = {}
    for number, station in enumerate(road.stations):
        cell = grid.cell_at(np.array(grid.place(road.links[station.link].name, station.position)))
        slowest = road.vehicle_length / (FLOWING_SHARE * grid.desired_speed[cell])
        seen, made = (
            _seconds_covered(q[:, number], covered[:, number], slowest) for q, covered in (sumo, fast)
        )
        if seen and made:
            factors[station.name] = round(float(np.clip(seen / made, 0.5, 2)), 3)
    return factors


def _seconds_covered(flow: Array, occupancy: Array, slowest: Array) -> float | None:
    """By one vehicle, in the busier half of the periods in which traffic flowed."""
    flowing = occupancy < slowest * flow
    if flowing.sum() < LEAST_PERIODS:
        return None
    busy = flowing & (flow >= np.median(flow[flowing]))
    return float(occupancy[busy].sum() / flow[busy].sum())
