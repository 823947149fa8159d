"""Plans a scenario's stations, loops and storage, which make the road as a controller knows it."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from controller.diagram import Diagram
from controller.road import Link, OffRamp, OnRamp, Road, Station
from networks.building.chains import NetworkParts, read_network
from networks.building.courses import Course, described_courses
from networks.building.sumo_model import network_file
from networks.scenarios.bottlenecks import place_bottlenecks
from networks.scenarios.scenario import LinkSpec, OnRampSpec, Scenario

STATION_SPACING_M = 500.0
MERGE_STATION_M = 150.0
FIRST_STATION_M = 30.0
SHORTEST_SEGMENT_M = 100.0
QUEUE_GAP_M = 2.5
# Vehicles inserted at random places leave gaps that no other fits into, and the rest of the queue is unseen.
SCATTERED_FILL = 0.4
USUAL_CAPACITY_DROP = 0.1


@dataclass(frozen=True)
class Spot:
    """A detector's place in one lane of a link or ramp."""

    owner: str
    role: str
    section: int
    lane: int
    position: float
    """From the section's start."""


@dataclass(frozen=True)
class Loop(Spot):
    exact: bool = False
    """Whether a loop a few metres away would not do."""


class QueueArea(Spot):
    """It reaches to its section's end."""


@dataclass(frozen=True)
class RoadPlan:
    road: Road
    detectors: tuple[Spot, ...]
    """Its loops are in the order of the road's."""
    leaky: frozenset[str]
    """The on-ramps whose queue vehicles may join or leave between the entry loops and the meter."""


def make_road(scenario: Scenario) -> Road:
    """The road that a run in SUMO would have, made without starting any of SUMO's programs.

    Args:
        scenario: What `load_scenario` returned.
    """
    if scenario.sumo is None:
        return plan_road(scenario, described_courses(scenario)).road
    network = read_network(network_file(scenario.sumo.config, scenario.sumo.options))
    return plan_road(scenario, NetworkParts(scenario, network).courses).road


def plan_road(scenario: Scenario, courses: dict[str, Course]) -> RoadPlan:
    """`courses` has one for each link and ramp, by name."""
    planner = _Planner(scenario, courses)
    links = tuple(planner.add_link(index) for index in range(len(scenario.links)))
    on_ramps = tuple(planner.add_on_ramp(ramp, links) for ramp in scenario.on_ramps)
    off_ramps = tuple(
        OffRamp(ramp.name, scenario.link_index(ramp.link), planner.add_loops(ramp.name, "exit", 10.0)[0])
        for ramp in scenario.off_ramps
    )
    road = Road(
        links=links,
        on_ramps=on_ramps,
        off_ramps=off_ramps,
        stations=tuple(planner.stations),
        loop_count=planner.loop_count,
        period=scenario.period_s,
        vehicle_length=scenario.vehicle_length_m,
        bottlenecks=place_bottlenecks(scenario, planner.stations),
        shared_loop_error=scenario.shared_loop_error,
    )
    return RoadPlan(road, tuple(planner.detectors), frozenset(planner.leaky))


def station_positions(link: LinkSpec, length: float, has_merge: bool) -> list[tuple[float, str | None]]:
    """The link's own stations, with those added that a controller needs: at its start, and in long gaps."""
    stations = sorted(
        ((min(station.position_m, length), station.name) for station in link.stations), key=lambda s: s[0]
    )
    first = min(MERGE_STATION_M if has_merge else FIRST_STATION_M, length / 2)
    first = max(first, min(link.inserted_within_m, length))
    if not stations or stations[0][0] > first + (SHORTEST_SEGMENT_M if has_merge else STATION_SPACING_M / 2):
        stations.insert(0, (first, None))
    for start, end in pairwise([*(position for position, _ in stations), length]):
        parts = max(1, math.ceil((end - start) / STATION_SPACING_M - 0.2))
        stations += [(start + part * (end - start) / parts, None) for part in range(1, parts)]
    return sorted(stations, key=lambda station: station[0])


class _Planner:
    def __init__(self, scenario: Scenario, courses: dict[str, Course]) -> None:
        self.scenario, self.courses = scenario, courses
        self.detectors: list[Spot] = []
        self.loop_count = 0
        self.stations: list[Station] = []
        self.leaky: set[str] = set()

    def add_loops(self, owner: str, role: str, position: float) -> tuple[tuple[int, ...], float]:
        """A loop in every lane. Returns their indices, and the position that they could be given."""
        number, place = self.courses[owner].locate(position)
        section = self.courses[owner].sections[number]
        loops = [Loop(owner, role, number, lane, place) for lane in section.lanes]
        return self._add(loops), section.start + place

    def _add(self, loops: list[Loop]) -> tuple[int, ...]:
        self.detectors += loops
        self.loop_count += len(loops)
        return tuple(range(self.loop_count - len(loops), self.loop_count))

    def add_link(self, index: int) -> Link:
        scenario, link = self.scenario, self.scenario.links[index]
        length = self.courses[link.name].length
        has_merge = any(ramp.link == link.name for ramp in scenario.on_ramps)
        cuts = [0.0]
        for number, (wanted, name) in enumerate(station_positions(link, length, has_merge), 1):
            loops, position = self.add_loops(link.name, f"station{number}", wanted)
            self.stations.append(Station(name or f"{link.name} {number}", index, position, loops))
            if cuts[-1] + SHORTEST_SEGMENT_M <= position <= length - SHORTEST_SEGMENT_M:
                cuts.append(position)
        speed = link.fitted_speed_km_h / 3.6
        staying = 1 - sum(ramp.share for ramp in scenario.off_ramps if ramp.link == link.name)
        splits = scenario.splits(index)
        return Link(
            name=link.name,
            lanes=link.lanes,
            diagram=Diagram(
                speed,
                link.lanes * link.capacity_veh_h_lane / 3600 / speed,
                link.lanes * link.jam_density_veh_km_lane / 1000,
            ),
            segment_lengths=tuple(np.diff([*cuts, length]).tolist()),
            successors=tuple(splits),
            shares=tuple(staying * share for share in splits.values()),
            road=link.road,
        )

    def add_on_ramp(self, ramp: OnRampSpec, links: tuple[Link, ...]) -> OnRamp:
        course, index = self.courses[ramp.name], self.scenario.link_index(ramp.link)
        meter = course.sections[course.meter].end
        entry_loops, entry = self.add_loops(
            ramp.name, "entry", max(meter - ramp.storage_m, min(10.0, meter / 4))
        )
        passage_loops, bypass_loops = self._add_passage_loops(ramp.name)
        lane_metres, storage_time = self._add_queue_areas(ramp.name, entry)

        diagram, length = links[index].diagram, self.scenario.vehicle_length_m
        breakdown = ramp.breakdown_flow_veh_h / 3600 if ramp.breakdown_flow_veh_h else diagram.capacity
        discharge = (ramp.discharge_flow_veh_h or 0) / 3600 or (1 - _usual_drop(self.scenario)) * breakdown
        occupancy = (ramp.critical_occupancy_percent or 0) / 100
        scattered = ramp.inserted_within_m > entry
        if scattered or bypass_loops:
            self.leaky.add(ramp.name)
        return OnRamp(
            name=ramp.name,
            link=index,
            entry_loops=entry_loops,
            passage_loops=passage_loops,
            storage=max(1.0, (SCATTERED_FILL if scattered else 1) * lane_metres / (length + QUEUE_GAP_M)),
            storage_time=storage_time,
            merge_time=math.sqrt(2 * (course.length - meter)),  # from rest, at 1 m/s²
            min_rate=ramp.min_rate_veh_h / 3600,
            max_rate=ramp.max_rate_veh_h / 3600,
            max_wait=ramp.max_wait_s,
            merge_station=next(
                number for number, station in enumerate(self.stations) if station.link == index
            ),
            breakdown_flow=breakdown,
            discharge_flow=min(discharge, breakdown),
            critical_occupancy=occupancy or length * diagram.critical_density / links[index].lanes,
            bypass_loops=bypass_loops,
        )

    def _add_passage_loops(self, owner: str) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """Just past the meter; or on its stop line, where other traffic joins there. Also the bypass's."""
        course = self.courses[owner]
        metered, *beyond = course.sections[course.meter :]
        if beyond and not beyond[0].is_joined and not metered.bypass:
            return self.add_loops(owner, "passage", beyond[0].start + min(1.0, beyond[0].length / 2))[0], ()
        line = metered.nearest(metered.end)
        passage = [Loop(owner, "passage", course.meter, lane, line, exact=True) for lane in metered.lanes]
        bypass = [Loop(owner, "bypass", course.meter, lane, line, exact=True) for lane in metered.bypass]
        return self._add(passage), self._add(bypass)

    def _add_queue_areas(self, owner: str, entry: float) -> tuple[float, float]:
        """Covers the metered lanes from the entry loops on. Returns cars' lane metres, and travel time."""
        course, lane_metres, time = self.courses[owner], 0.0, 0.0
        for number, section in enumerate(course.sections[: course.meter + 1]):
            if section.end <= entry:
                continue
            start = max(0.0, entry - section.start)
            covered = section.length - start + (section.junction_length if number < course.meter else 0)
            time += covered / section.speed
            for lane in section.lanes:
                lane_metres += 0 if lane in section.reserved else covered
                if section.length - start > 1:
                    self.detectors.append(QueueArea(owner, "queue", number, lane, start))
        return lane_metres, time


def _usual_drop(scenario: Scenario) -> float:
    """The same drivers lose about as much capacity at one merge as at another."""
    stated = [
        max(1 - ramp.discharge_flow_veh_h / ramp.breakdown_flow_veh_h, 0)
        for ramp in scenario.on_ramps
        if ramp.discharge_flow_veh_h and ramp.breakdown_flow_veh_h
    ]
    return sum(stated) / len(stated) if stated else USUAL_CAPACITY_DROP
