"""Cuts a stretch into links, at its ramps and wherever two stations have none between them."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.optimize import isotonic_regression

from networks.corridors.stretch import Ramp, Stretch

APPROACH_M, DEPARTURE_M = 500.0, 300.0
# Drivers need room to change lanes, and a ramp's detector only stands near its gore.
STATION_CLEARANCE_M, SHORTEST_LINK_M = 100.0, 200.0
LAST_LINK_LEAD_M = 300.0
"""The last link takes any queue from downstream, so it begins shortly before its station."""


@dataclass(frozen=True)
class PlannedLink:
    name: str
    start: float
    length: float
    lanes: int
    station: tuple[int, float] | None
    """Its kept station, and how far along it that lies."""
    joining: Ramp | None
    leaving: Ramp | None


def plan_links(stretch: Stretch) -> list[PlannedLink]:
    """Points that lie too close are moved apart, by as little as will do."""
    places, last = stretch.positions, len(stretch.stations) - 1
    points: list[tuple[float, int | Ramp | None]] = [(places[0], 0)]
    for number in range(last):
        points += [(ramp.position, ramp) for ramp in stretch.ramps if ramp.after == number]
        room = places[number + 1] - points[-1][0]
        if number + 1 == last and room > 2 * LAST_LINK_LEAD_M:
            points.append((places[last] - LAST_LINK_LEAD_M, None))
        elif isinstance(points[-1][1], int):
            points.append((places[number] + room / 2, None))
        points.append((places[number + 1], number + 1))
    is_cut = np.array([not isinstance(what, int) for _, what in points])
    least = np.cumsum([0, *np.where(is_cut[1:] & is_cut[:-1], SHORTEST_LINK_M, STATION_CLEARANCE_M)])
    spaced = np.round(isotonic_regression(np.array([place for place, _ in points]) - least).x + least)

    cuts = [(spaced[n], what) for n, (_, what) in enumerate(points) if not isinstance(what, int)]
    cuts = [(spaced[0] - APPROACH_M, None), *cuts, (spaced[-1] + DEPARTURE_M, None)]
    stations, links = spaced[~is_cut], []
    for number, ((start, joining), (end, leaving)) in enumerate(pairwise(cuts), 1):
        within = np.flatnonzero((start < stations) & (stations < end)).tolist()
        nearest = within[0] if within else int(np.abs(stations - (start + end) / 2).argmin())
        links.append(
            PlannedLink(
                f"link{number}",
                float(start),
                float(end - start),
                stretch.stations[nearest].lanes or 1,
                (nearest, float(stations[nearest] - start)) if within else None,
                joining if joining and joining.sign > 0 else None,
                leaving if leaving and leaving.sign < 0 else None,
            )
        )
    return links
