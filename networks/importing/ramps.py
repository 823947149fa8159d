"""Follows each way onto the freeway upstream, to find where it is or can be metered."""

from dataclasses import dataclass
from typing import Any

from networks.importing.freeway import Junctions, reach
from networks.importing.stretches import Stretch, length_of, signal_of

SHORTEST_RAMP_M = 30.0
# Ramps that join each other get one meter if they then share this much road, and else one each.
SHARED_RAMP_M = 150.0
LONGEST_RAMP_M = 1500.0


@dataclass(frozen=True)
class Ramp:
    edges: list[Any]
    """From the start of its storage to the gore."""
    own: int
    """How many of them, from the first, it shares with no other ramp."""
    meter_edge: Any | None
    """The edge that ends at its signal, if it has one."""


class RampFinder:
    def __init__(self, network: Any, junctions: Junctions, freeway: list[Stretch]) -> None:
        self._network, self._junctions, self._freeway = network, junctions, set(freeway)
        self._approaches = {
            edge for part in {*freeway, *reach(freeway, self._feeding)} for edge in part.edges
        }

    def ramps(self, last: Stretch) -> list[Ramp]:
        """The ramps that reach the freeway by a stretch. There is none if it is too short for a meter."""
        return self._follow(last, [])

    def _follow(self, stretch: Stretch, shared: list[Any]) -> list[Ramp]:
        edges = self._own_edges(stretch)
        meter = next((edge for edge in reversed(edges) if signal_of(edge)), None)
        here = [Ramp(edges + shared, len(edges), meter)]
        if meter is not None:
            return here
        feeding = self._feeding(stretch) if edges == stretch.edges else []
        if len(feeding) > 1 and feeding == self._junctions.before(stretch):
            branches = [self._follow(branch, edges + shared) for branch in feeding]
            ramps = [ramp for branch in branches for ramp in branch]
            has_meter = any(ramp.meter_edge is not None for ramp in ramps)
            if all(branches) and (has_meter or length_of(edges) < SHARED_RAMP_M):
                return ramps
        return here if length_of(edges) >= SHORTEST_RAMP_M else []

    def _feeding(self, stretch: Stretch) -> list[Stretch]:
        """The roads off the freeway that lead onto a stretch, and nowhere but there or to the freeway."""
        return [
            other
            for other in self._junctions.before(stretch)
            if other not in self._freeway and (stretch in self._freeway or other.after == [stretch])
        ]

    def _own_edges(self, stretch: Stretch) -> list[Any]:
        """Back from its end as far as a signal that also serves other traffic."""
        edges: list[Any] = []
        for edge in reversed(stretch.edges):
            has_meter = any(map(signal_of, edges[1:]))
            if (signal_of(edge) and not self._is_meter(edge)) or (
                has_meter and length_of(edges) > LONGEST_RAMP_M
            ):
                break
            edges.insert(0, edge)
        return edges

    def _is_meter(self, edge: Any) -> bool:
        controlled = self._network.getTLS(signal_of(edge)).getConnections()
        return all(lane.getEdge() in self._approaches for lane, _, _ in controlled)
