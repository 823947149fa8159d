"""Follows each vehicle through the fluid: on every stretch, the first in is the first out."""

import numpy as np

from controller.diagram import Array
from controller.plant import Trips
from rampmeter.runs.macro.conditions import Conditions
from rampmeter.runs.macro.grid import Grid

# In vehicles. A cell never quite empties, so the last of a platoon is followed this far ahead of its end.
TRACE = 0.02


def trace(
    grid: Grid, conditions: Conditions, entered: Array, exited: Array, vehicles: Array
) -> tuple[Trips, list[dict[str, float]]]:
    """Returns the trips, and each ramp's waits. `entered` and `exited` are [step, stretch]."""
    net, start = grid.network, np.zeros((1, entered.shape[1]))
    clock = net.step * np.arange(len(entered) + 1)
    came, went = (np.vstack([start, np.cumsum(flows, axis=0)]).T.copy() for flows in (entered, exited))
    free_time, end = grid.free_time / conditions.speed_factor, clock[-1]
    drained = is_drained(vehicles)

    def leaves(stretch: int, level: Array) -> Array:
        return np.interp(level, went[stretch], clock, left=0, right=end if drained else np.inf)

    due = conditions.due[conditions.due < end]
    # The fluid takes a step's arrivals as spread over it, so each vehicle has its own time there.
    time, waiting, ideal, distance = np.zeros((4, len(due)))
    for number, stretch in enumerate(grid.origins.values()):
        own = conditions.users[stretch][conditions.users[stretch] < len(due)]
        rank = np.arange(0.5, len(own), dtype=float)
        arrived = np.concatenate([[0], np.cumsum(conditions.arrivals[:, number])])
        time[own] = leaves(stretch, rank)
        unhindered = np.interp(rank, arrived, net.step * np.arange(len(arrived)))
        waiting[own] = np.maximum(np.minimum(time[own], end) - unhindered, 0)
    departure = np.minimum(time, end)
    meters = {stretch: ramp for ramp, stretch in enumerate(grid.before_meters.tolist())}
    waits: list[dict[str, float]] = [{} for _ in meters]
    for stretch in filter(grid.sources.get, grid.driving_order):
        users = conditions.users[stretch]
        users = users[users < len(due)]
        on, cells = users[np.isfinite(time[users])], grid.cells(stretch)
        level, least = np.interp(time[on], clock, came[stretch]) - TRACE, free_time[cells].sum()
        out = np.maximum(leaves(stretch, level), time[on] + least)
        done = np.ones(len(on))
        if not drained:
            out[out > end] = np.inf
            behind = np.concatenate([[0], np.cumsum(vehicles[cells])])
            along = np.interp(came[stretch, -1] - level, behind, np.linspace(0, 1, len(behind)))
            done = np.where(np.isfinite(out), 1, np.minimum(along, (end - time[on]) / least))
        time[on] = out
        ideal[on] += done * least
        distance[on] += done * grid.metres[cells].sum()
        if stretch in meters:
            lost = waiting[users] + np.minimum(time[users], end) - departure[users] - ideal[users]
            waits[meters[stretch]] |= zip(map(str, users.tolist()), np.maximum(lost, 0).tolist(), strict=True)
    finished = np.isfinite(time)
    driving = np.where(finished, time, end) - departure
    trips = Trips(
        waiting=waiting,
        driving=driving,
        time_loss=np.maximum(driving - ideal, 0),
        arrival=np.where(finished, conditions.begin + due + waiting + driving, -1),
        due=conditions.begin + due,
        distance=distance,
        name=np.arange(len(due)).astype(str),
    )
    return trips, waits


def is_drained(vehicles: Array) -> bool:
    return bool(vehicles.sum() < TRACE)
