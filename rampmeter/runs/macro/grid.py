"""Cuts a scenario's links and ramps into the fast plant's cells."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from graphlib import TopologicalSorter
from hashlib import sha256

import numpy as np

from controller.diagram import Array
from controller.traffic.cells import CellNetwork, Places, Traits
from networks.building.chains import NetworkParts, read_network
from networks.building.courses import Course, Section, described_courses
from networks.building.layout import AUXILIARY_LANE_M, Layout, Point
from networks.building.network import off_ramp_shape, on_ramp_shape
from networks.building.sumo_model import network_file
from networks.scenarios.macro_fit import BottleneckFit, MacroFit
from networks.scenarios.road import QUEUE_GAP_M, Loop, plan_road
from networks.scenarios.scenario import Scenario

LONGEST_STEP_S = 4.0
MERGES, DIVERGES = "merges", "diverges"
_USUAL = BottleneckFit()


@dataclass(frozen=True)
class Survey:
    """Each link's and ramp's course and line on the map, by name. It takes none of SUMO's programs."""

    courses: dict[str, Course]
    shapes: dict[str, list[Point]]

    @classmethod
    def of(cls, scenario: Scenario) -> "Survey":
        if scenario.sumo is not None:
            parts = NetworkParts(
                scenario, read_network(network_file(scenario.sumo.config, scenario.sumo.options))
            )
            shapes = {
                name: [point for edge in chain.edges for point in edge.getShape()]
                for name, chain in parts.chains.items()
            }
            return cls(parts.courses, shapes)
        layout = Layout(scenario)
        shapes = {link.name: layout.shape(n, 0, link.length_m) for n, link in enumerate(scenario.links)}
        shapes |= {ramp.name: on_ramp_shape(layout, ramp) for ramp in scenario.on_ramps}
        shapes |= {ramp.name: off_ramp_shape(layout, ramp) for ramp in scenario.off_ramps}
        return cls(described_courses(scenario), shapes)


class Grid:
    """The stretches are the links, each on-ramp before and past its meter, the exits, and the origins.

    A place is a distance along all of them, laid end to end.
    """

    def __init__(self, scenario: Scenario, survey: Survey, desired_speed_share: float) -> None:
        self.scenario, self.courses = scenario, survey.courses
        self.plan = plan_road(scenario, survey.courses)
        self.road = road = self.plan.road
        self.steps = math.ceil(road.period / LONGEST_STEP_S)
        step = road.period / self.steps

        spans = [(link.name, 0.0, link.length) for link in road.links]
        for ramp in road.on_ramps:
            course = self.courses[ramp.name]
            meter = course.sections[course.meter].end
            spans += [(ramp.name, 0.0, meter), (ramp.name, meter, max(course.length, meter + 1))]
        spans += [(ramp.name, 0.0, self.courses[ramp.name].length) for ramp in road.off_ramps]
        self.stretches: dict[str, list[int]] = {}
        """Those of each link and ramp, by name."""
        for number, (name, *_) in enumerate(spans):
            self.stretches.setdefault(name, []).append(number)
        self.origins = {name: len(spans) + number for number, name in enumerate(scenario.origins)}
        cut = [_cut(self.courses[name], start, end, step, desired_speed_share) for name, start, end in spans]
        cut += [cut[self.stretches[name][0]][:, :1] * [[0], [1], [1]] for name in self.origins]
        self.metres, self.lanes, self.desired_speed = np.hstack(cut)
        self.edges = np.concatenate([[0], np.cumsum(self.metres)])
        """The place at which each cell begins."""
        ends = np.cumsum([cells.shape[1] for cells in cut])
        self._first, self._last = np.concatenate([[0], ends[:-1]]), ends - 1
        self.before_meters = np.array([self.stretches[ramp.name][0] for ramp in road.on_ramps])

        self.turns = self._find_turns()
        """From which stretch to which, and whether that is the way straight on."""
        self.sources: dict[int, list[int]] = {stretch: [] for stretch in range(len(cut))}
        for before, after in self.turns:
            self.sources[after].append(before)
        self.bottlenecks = self._find_bottlenecks()
        """The cell of each, by its table in the fit and its link."""
        necks = {key: number for number, key in enumerate(self.bottlenecks)}
        sides = [
            (necks[key], turn)
            for turn, ((source, target), straight) in enumerate(self.turns.items())
            for key, through in zip([(DIVERGES, source), (MERGES, target)], straight, strict=True)
            if not through and key in necks
        ]
        source, target = np.array(list(self.turns)).T.copy()
        self.network = CellNetwork(
            step=step,
            length=np.where(self.metres > 0, np.maximum(self.metres, step * self.desired_speed), 0),
            first=self._first,
            last=self._last,
            source=source,
            target=target,
            joins=np.array([not straight for _, straight in self.turns.values()]),
            origins=self._first[list(self.origins.values())],
            meters=self._last[self.before_meters],
            ramp_ends=self._last[self.before_meters + 1],
            bottlenecks=np.array(list(self.bottlenecks.values()), np.intp),
            zone_starts=self._find_zone_starts(),
            sides=np.array(sides, np.intp).reshape(-1, 2),
        )
        self.free_time = self.network.length / self.desired_speed

    @cached_property
    def driving_order(self) -> list[int]:
        """Each stretch comes after all that lead to it."""
        return list(TopologicalSorter(self.sources).static_order())

    @cached_property
    def loop_places(self) -> Array:
        spots = (spot for spot in self.plan.detectors if isinstance(spot, Loop))
        return np.array(
            [
                self.place(spot.owner, self.courses[spot.owner].sections[spot.section].start + spot.position)
                for spot in spots
            ]
        )

    def cells(self, stretch: int) -> slice:
        return slice(self._first[stretch], self._last[stretch] + 1)

    def slowed(self, limits_km_h: Mapping[str, float]) -> Array:
        """By cell, the share of its speed that these links' lowered limits leave."""
        shares = np.ones(len(self.lanes))
        for name, limit in limits_km_h.items():
            link = self.scenario.link_index(name)
            shares[self.cells(link)] = min(limit / self.scenario.links[link].speed_limit_km_h, 1)
        return shares

    def place(self, name: str, position: float = 0.0) -> float:
        return float(self.edges[self._first[self.stretches[name][0]]] + position)

    def cell_at(self, places: Array) -> Places:
        return np.searchsorted(self.edges, places, side="right") - 1

    def digest(self) -> str:
        """Of what decides how SUMO's traffic behaves, as far as the scenario and its network show it."""
        scenario = self.scenario
        shape = [
            (name, [(round(part.length), len(part.lanes), round(part.speed)) for part in self._joined(name)])
            for name in sorted(self.courses)
        ]
        facts = [shape, list(self.turns), float(scenario.step_s), scenario.drivers.vehicle_types()]
        if any(own := [link.drivers.attributes() for link in scenario.links]):
            facts.append(own)
        return sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()[:12]

    def _joined(self, name: str) -> list[Section]:
        """Without the cuts that an incident makes."""
        joined: list[Section] = []
        for part in self.courses[name].sections:
            if joined and (joined[-1].lanes, joined[-1].speed) == (part.lanes, part.speed):
                joined[-1] = replace(joined[-1], length=part.end - joined[-1].start)
            else:
                joined.append(part)
        return joined

    def traits(self, fits: Sequence[MacroFit], speed_factor: float, capacity_factor: float) -> Traits:
        """A run for each fit, all in the same weather."""
        net, links = self.network, self.road.links
        tables = [
            [getattr(fit, kind).get(links[link].name, _USUAL) for fit in fits]
            for kind, link in self.bottlenecks
        ]

        def each(name: str) -> Array:
            return np.array([getattr(fit, name) for fit in fits], float)

        def at_bottlenecks(name: str) -> Array:
            return np.array([[getattr(own, name) for own in row] for row in tables], float).reshape(
                -1, len(fits)
            )

        grip, lanes = capacity_factor ** each("weather_exponent"), self.lanes[:, None]
        freeway = np.arange(len(lanes))[:, None] < self._first[len(links)]
        used = lanes - self._auxiliary_lanes()[:, None] * (1 - each("auxiliary_lane_share"))
        speed = self.desired_speed[:, None] * each("free_speed_share") * speed_factor
        past_meter = np.full(lanes.shape, np.inf)
        for stretch in self.before_meters + 1:
            metres = net.length[self.cells(stretch)]
            past_meter[self.cells(stretch), 0] = np.cumsum(metres) - metres / 2
        drop = freeway * each("capacity_drop")
        drop[net.meters] = np.maximum(1 - each("ramp_discharge_veh_h_lane") / each("capacity_veh_h_lane"), 0)
        drop[net.bottlenecks] = at_bottlenecks("capacity_drop")
        merges = np.array([kind == MERGES for kind, _ in self.bottlenecks], bool)[:, None]
        through = np.array([links[link].lanes for _, link in self.bottlenecks])[:, None]
        packed = 1 / (self.road.vehicle_length + QUEUE_GAP_M)
        capacity = np.ones_like(lanes) * each("capacity_veh_h_lane")
        for number, link in enumerate(links if any(fit.link_capacity_veh_h_lane for fit in fits) else ()):
            own = (fit.link_capacity_veh_h_lane.get(link.name, fit.capacity_veh_h_lane) for fit in fits)
            capacity[self.cells(number)] = list(own)
        return Traits(
            speed=speed,
            pulling_away=np.minimum(speed, np.sqrt(2 * each("meter_acceleration_m_s2") * grip * past_meter)),
            slowing=np.ones_like(lanes) * each("slowing"),
            capacity=used * capacity * grip / 3600,
            jam_density=used * np.where(freeway, each("jam_density_veh_km_lane") / 1000, packed),
            drop=drop,
            queue_drop=freeway * each("queue_flow_drop"),
            incident_capacity=lanes * each("incident_flow_veh_h_lane") * grip / 3600,
            bottleneck_capacity=through * at_bottlenecks("capacity_veh_h_lane") * grip / 3600,
            bottleneck_slowing=at_bottlenecks("slowing"),
            capacity_std=each("capacity_std"),
            side_load=np.where(merges, each("ramp_load"), each("exit_load")),
            queued_side_load=np.where(merges, each("queued_ramp_load"), each("exit_load")),
            incident_drop=each("incident_capacity_drop"),
            side_priority=each("ramp_priority"),
            jam_below=each("jam_below_share"),
            jam_range=each("jam_range_share"),
            jam_age=each("jam_age_s"),
            jam_fade=each("jam_fade_s"),
        )

    def _auxiliary_lanes(self) -> Array:
        links = self.road.links
        through = np.repeat([link.lanes for link in links], np.diff(self._first[: len(links) + 1]))
        return np.pad(
            np.maximum(self.lanes[: len(through)] - through, 0), (0, len(self.lanes) - len(through))
        )

    def _find_zone_starts(self) -> Places:
        """A merge's zone begins with its link, and a diverge's an auxiliary lane's length before its gore."""
        starts, taken = [], -1
        for (kind, link), cell in self.bottlenecks.items():
            reach = cell if kind == MERGES else round(AUXILIARY_LANE_M / self.metres[cell])
            starts.append(min(cell, max(self._first[link], cell - reach + (kind != MERGES), taken + 1)))
            taken = cell
        return np.array(starts, np.intp)

    def _find_turns(self) -> dict[tuple[int, int], tuple[bool, bool]]:
        road, turns = self.road, {}
        for index, link in enumerate(road.links):
            for after in link.successors:
                turns[index, after] = (after == link.successors[0], index == road.predecessors[after][0])
        for ramp, stretch in zip(road.on_ramps, self.before_meters.tolist(), strict=True):
            turns |= {(stretch, stretch + 1): (True, True), (stretch + 1, ramp.link): (True, False)}
        turns |= {(ramp.link, self.stretches[ramp.name][0]): (False, True) for ramp in road.off_ramps}
        turns |= {(origin, self.stretches[name][0]): (True, True) for name, origin in self.origins.items()}
        return dict(sorted(turns.items()))

    def _find_bottlenecks(self) -> dict[tuple[str, int], int]:
        """A merge's is where its surplus lanes end, and a diverge's is at its gore."""
        joined = {target for (_, target), (_, straight) in self.turns.items() if not straight}
        forked = {source for (source, _), (straight, _) in self.turns.items() if not straight}
        found = {}
        for index, link in enumerate(self.road.links):
            first, last = int(self._first[index]), int(self._last[index])
            surplus = int(np.cumprod(self.lanes[first : last + 1] > link.lanes).sum())
            narrows = len(self.courses[link.name].sections[0].lanes) > link.lanes
            if merges := index in joined or narrows:
                cells = surplus or max(1, round(AUXILIARY_LANE_M / self.metres[first]))
                found[MERGES, index] = max(first, min(first + cells - 1, last - (index in forked)))
            if index in forked and not (merges and first == last):
                found[DIVERGES, index] = last
        return found


def _cut(course: Course, start: float, end: float, step: float, speed_share: float) -> Array:
    """The length, lanes and desired speed of each cell of a part of a course."""
    starts = [section.start for section in course.sections]
    fastest = max(part.speed for part in course.sections if part.start < end) * speed_share
    count = max(1, int((end - start) / (step * fastest)))
    middles = start + (np.arange(count) + 0.5) * (end - start) / count
    own = [course.sections[number] for number in np.searchsorted(starts, middles, side="right") - 1]
    lanes = [max(1, len(part.lanes) - len(part.reserved)) for part in own]
    return np.array([[(end - start) / count] * count, lanes, [speed_share * part.speed for part in own]])
