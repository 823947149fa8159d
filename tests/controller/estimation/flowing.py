"""A freeway of any length in free flow, whose vehicles and loop readings are known exactly."""

import numpy as np

from controller.diagram import Diagram
from controller.estimation.counting_points import CountingPoints
from controller.interface import Readings
from controller.road import Link, OffRamp, OnRamp, Road, Station

SPEED, PERIOD, LANES, VEHICLE_M = 25.0, 30.0, 3, 5.0
LINK_M, STATIONS_M = 1200.0, (150.0, 500.0, 850.0)
ENTRY_VEH_S, RAMP_VEH_S = 1.0, 0.25
EXIT_SHARE = RAMP_VEH_S / (ENTRY_VEH_S + RAMP_VEH_S)


def freeway(count, **changes):
    """Links of four segments. After the first, they have by turns a ramp at the start or an exit."""
    loops = iter(range(10**6))
    links, stations, on_ramps, off_ramps = [], [], [], []
    for index in range(count):
        leaves, onward = index % 2 == 0 and 0 < index < count - 1, index < count - 1
        lengths = tuple(np.diff([0, *STATIONS_M, LINK_M]))
        shares = (1 - leaves * EXIT_SHARE,) * onward
        links.append(
            Link(f"{index}", LANES, Diagram(SPEED, 0.07, 0.375), lengths, (index + 1,) * onward, shares)
        )
        if index % 2:
            ends = (next(loops),), (next(loops),)
            rest = (60, 20, 0, 0.07, 0.5, 240, len(stations), 1.7, 1.5, 0.12)
            on_ramps.append(OnRamp(f"on {index}", index, *ends, *rest))
        if leaves:
            off_ramps.append(OffRamp(f"off {index}", index, (next(loops),)))
        for place in STATIONS_M:
            stations.append(
                Station(f"{index} {place}", index, place, tuple(next(loops) for _ in range(LANES)))
            )
    parts = map(tuple, (links, on_ramps, off_ramps, stations))
    return Road(*parts, next(loops), PERIOD, VEHICLE_M, **changes)


def steady(road, entering):
    """One period of flows that balance, with `entering` vehicles in each lane that leads onto the road."""
    points = CountingPoints(road)
    sources = entering * points.loop_counts * ~points.feeders.any(axis=1)
    flows = np.linalg.solve(np.eye(len(sources)) - points.feeders, sources)
    count = points.spread @ (flows / points.loop_counts)
    for ramp in road.on_ramps:
        count[list(ramp.entry_loops)] = count[list(ramp.passage_loops)]
    occupancy = count * road.vehicle_length / SPEED / PERIOD
    return Readings(PERIOD, count, occupancy, np.full(len(count), SPEED), np.ones(len(road.on_ramps)))


def traffic(road, periods, seed=0):
    """Each period's readings, true densities and true station flows. The road is in use from the start."""
    random, ends = np.random.default_rng(seed), PERIOD * np.arange(periods + 1)
    counts, densities = np.zeros((road.loop_count, periods)), []

    def arrivals(rate):
        span = (-len(road.links) * LINK_M / SPEED - 100, ends[-1])
        return random.uniform(*span, int(rate * (span[1] - span[0])))

    def count(loops, times):
        for lane, loop in enumerate(loops):
            counts[loop] = np.histogram(times[lane :: len(loops)], ends)[0]

    def between(entered, left):
        return np.array([np.count_nonzero((entered <= end) & (end < left)) for end in ends[1:]])

    times = arrivals(ENTRY_VEH_S)
    queues = []
    for index, link in enumerate(road.links):
        for ramp in (ramp for ramp in road.on_ramps if ramp.link == index):
            joining = arrivals(RAMP_VEH_S)
            count(ramp.entry_loops, joining - ramp.storage_time)
            count(ramp.passage_loops, joining)
            queues.append(between(joining - ramp.storage_time, joining))
            times = np.append(times, joining)
        for station in (station for station in road.stations if station.link == index):
            count(station.loops, times + station.position / SPEED)
        for length in link.segment_lengths:
            densities.append(between(times, times + length / SPEED) / length)
            times = times + length / SPEED
        for ramp in (ramp for ramp in road.off_ramps if ramp.link == index):
            leaving = random.random(len(times)) < EXIT_SHARE
            count(ramp.loops, times[leaving])
            times = times[~leaving]
    speeds = np.where(counts > 0, SPEED * random.uniform(0.99, 1.01, counts.shape), np.nan)
    occupancy = np.nan_to_num(counts * VEHICLE_M / speeds / PERIOD)
    rows = zip(ends[1:], counts.T, occupancy.T, speeds.T, np.transpose(queues).astype(float), strict=True)
    flows = [counts[list(station.loops)].sum(axis=0) / PERIOD for station in road.stations]
    return [Readings(*row) for row in rows], np.transpose(densities), np.transpose(flows)
