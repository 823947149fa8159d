"""Cuts a described freeway's links into SUMO edges, and places them on a schematic map."""

from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

import numpy as np

from controller.errors import InputError
from controller.road import corridors_of, predecessors_of
from networks.scenarios.scenario import Incident, Scenario, sumo_id

LANE_WIDTH_M = 3.2
ROAD_SPACING_M = 150.0
AUXILIARY_LANE_M = 200.0
INCIDENT_LENGTH_M = 30.0

Point = tuple[float, float]


@dataclass(frozen=True)
class Piece:
    """One SUMO edge of a link."""

    edge: str
    start: float
    end: float
    lanes: int


class Layout:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.successors = scenario.successors
        self.predecessors = predecessors_of(self.successors)
        self._check_junctions()
        self.pieces = [self._cut(index) for index in range(len(scenario.links))]
        self.points = self._place_junctions()

    def start_node(self, link: int) -> str:
        before = self.predecessors[link]
        return self.end_node(before[0]) if before else f"{sumo_id(self.scenario.links[link].name)}.start"

    def end_node(self, link: int) -> str:
        after = self.successors[link]
        owner = self.predecessors[after[0]][0] if after else link
        return f"{sumo_id(self.scenario.links[owner].name)}.end"

    def shape(self, link: int, start: float, end: float) -> list[Point]:
        """The line of a part of a link. Branches leave and join on the right, bridging what is between."""
        (x0, y0), (x1, y1) = self.points[self.start_node(link)], self.points[self.end_node(link)]
        before, after = self.predecessors[link], self.successors[link]
        leaves = self._width_left_of(link, self.successors[before[0]]) if before else 0.0
        joins = self._width_left_of(link, self.predecessors[after[0]]) if after else 0.0
        bends = np.array([0, 0.15, 0.85, 1])
        ys = [y0 - leaves, y0 - 1.6 * leaves, y1 - 1.6 * joins, y1 - joins]
        if leaves and not after:
            ys[2:] = [y1, y1]
        first, last = np.array([start, end]) / self.scenario.links[link].length_m
        along = [first, *(bend for bend in bends if first < bend < last), last]
        return [(x0 + part * (x1 - x0), float(np.interp(part, bends, ys))) for part in along]

    def incident_piece(self, incident: Incident) -> Piece:
        pieces = self.pieces[self.scenario.link_index(incident.link)]
        return next(piece for piece in pieces if piece.start <= incident.position_m < piece.end)

    def _width_left_of(self, link: int, branches: tuple[int, ...]) -> float:
        return LANE_WIDTH_M * sum(
            self.scenario.links[left].lanes for left in branches[: branches.index(link)]
        )

    def _check_junctions(self) -> None:
        for link, after in zip(self.scenario.links, self.successors, strict=True):
            if len(after) > 1 and any(len(self.predecessors[branch]) > 1 for branch in after):
                raise InputError(
                    f"{self.scenario.name}: link '{link.name}' splits and merges at one point. "
                    "Put a connector link between the diverge and the merge."
                )
        for incident in self.scenario.incidents:
            link = self.scenario.links[self.scenario.link_index(incident.link)]
            if not 100 <= incident.position_m <= link.length_m - 2 * INCIDENT_LENGTH_M:
                raise InputError(
                    f"{self.scenario.name}: incidents.position_m is {incident.position_m:g}. Keep it 100 m "
                    f"from the start of link '{link.name}' and {2 * INCIDENT_LENGTH_M:g} m from its end."
                )
            if incident.lane > link.lanes or link.lanes == 1:
                raise InputError(
                    f"{self.scenario.name}: incidents.lane is {incident.lane}, and link '{link.name}' has "
                    f"{link.lanes}. Block a lane that exists, and leave one open."
                )

    def _cut(self, index: int) -> list[Piece]:
        """Lanes that arrive in surplus run on as acceleration lanes; those that leave begin early."""
        scenario, link = self.scenario, self.scenario.links[index]
        on_ramps = [ramp for ramp in scenario.on_ramps if ramp.link == link.name]
        arriving = sum(scenario.links[before].lanes for before in self.predecessors[index])
        if any(len(self.successors[before]) > 1 for before in self.predecessors[index]):
            arriving = 0
        arriving = (arriving or link.lanes) + sum(ramp.lanes for ramp in on_ramps)
        leaving = sum(scenario.links[after].lanes for after in self.successors[index])
        if len(self.successors[index]) < 2:
            leaving = link.lanes
        leaving += sum(ramp.lanes for ramp in scenario.off_ramps if ramp.link == link.name)

        merge_end = max((ramp.acceleration_lane_m for ramp in on_ramps), default=AUXILIARY_LANE_M)
        merge_end = min(merge_end, 0.6 * link.length_m) if arriving > link.lanes else 0.0
        asked = [ramp.deceleration_lane_m or 0 for ramp in scenario.off_ramps if ramp.link == link.name]
        early = min(max(asked, default=0), 0.8 * (link.length_m - merge_end))
        early = early or min(AUXILIARY_LANE_M, 0.3 * link.length_m)
        diverge_start = link.length_m - early * (leaving > link.lanes)
        cuts = {0.0, merge_end, diverge_start, link.length_m}
        if not self.predecessors[index]:
            cuts.add(min(link.inserted_within_m, link.length_m))
        for incident in scenario.incidents:
            if incident.link == link.name:
                cuts |= {incident.position_m, incident.position_m + INCIDENT_LENGTH_M}
        return [
            Piece(
                f"{sumo_id(link.name)}.{number}",
                start,
                end,
                arriving if end <= merge_end else leaving if start >= diverge_start else link.lanes,
            )
            for number, (start, end) in enumerate(pairwise(sorted(cuts)))
        ]

    def _place_junctions(self) -> dict[str, Point]:
        """Traffic runs left to right, each road in a row of its own."""
        try:
            order = list(TopologicalSorter(dict(enumerate(self.predecessors))).static_order())
        except CycleError:
            raise InputError(
                f"{self.scenario.name}: the links' 'to' tables form a ring. End the last link with to = {{}}."
            ) from None
        x: dict[str, float] = {}
        for link in order:
            end = x.setdefault(self.start_node(link), 0.0) + self.scenario.links[link].length_m
            x[self.end_node(link)] = max(end, x.get(self.end_node(link), 0.0))
        y: dict[str, float] = {}
        for row, chain in enumerate(corridors_of(self.successors)):
            ends = [self.end_node(link) for link in chain]
            nodes = ends[:-1] if self.successors[chain[-1]] else ends
            if not self.predecessors[chain[0]]:
                nodes.append(self.start_node(chain[0]))
            y |= dict.fromkeys(nodes, -row * ROAD_SPACING_M)
        return {node: (x[node], y.get(node, 0.0)) for node in x}
