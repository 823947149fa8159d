"""Tells freeway junctions from street junctions, and the through road from what joins or leaves it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

from networks.importing.stretches import Stretch, lanes_of, signal_of, turn_degrees
from networks.importing.survey import Survey

SHALLOW_DEGREES = 60.0
STEEPEST_DEGREES = 120.0
# The through road wins a vote by at least this, or the choice is reported as doubtful.
CLEAR_MARGIN = 3
DECISIVE = 100

_RAMP_NAME = re.compile(r"ramp|(^|[^a-z])(on|off|onr|ofr)([^a-z]|$)", re.IGNORECASE)


@dataclass(frozen=True)
class Named:
    """The stretches that the user has settled."""

    freeway: frozenset[Stretch]
    ramps: frozenset[Stretch]


@dataclass(frozen=True)
class Gore:
    """A junction where traffic only merges and diverges. The through road comes first on each side."""

    arriving: list[Stretch]
    leaving: list[Stretch]
    doubtful_merge: bool
    doubtful_diverge: bool


def find_gores(network: Any, stretches: list[Stretch], survey: Survey, named: Named) -> list[Gore]:
    circles = {node for roundabout in network.getRoundabouts() for node in roundabout.getNodes()}
    gores = (
        _rank(arriving, leaving, survey, named)
        for arriving, leaving in _junctions(stretches)
        if arriving[0].edges[-1].getToNode().getID() not in circles
    )
    return [gore for gore in gores if _has_no_crossing(gore, named)]


def _junctions(stretches: list[Stretch]) -> Iterator[tuple[list[Stretch], list[Stretch]]]:
    """Each set of stretches that exchange traffic. Two carriageways that share a node are two junctions."""
    seen: set[Stretch] = set()
    for stretch in stretches:
        if stretch in seen or not stretch.after:
            continue
        arriving, leaving = [stretch], []
        for source in arriving:
            for target in source.after:
                if target not in leaving:
                    leaving.append(target)
                    arriving += [other for other in target.before if other not in arriving]
        seen.update(arriving)
        yield arriving, leaving


def _rank(arriving: list[Stretch], leaving: list[Stretch], survey: Survey, named: Named) -> Gore:
    def side(stretches: list[Stretch], end: int) -> tuple[list[Stretch], float]:
        marks = {stretch: _marks(stretch, end, survey, named) for stretch in stretches}
        votes = {
            stretch: [_vote(marks[stretch], marks[other]) for other in stretches if other is not stretch]
            for stretch in stretches
        }
        ranked = sorted(stretches, key=lambda stretch: -sum(votes[stretch]))
        return ranked, min(votes[ranked[0]], default=DECISIVE)

    (arriving, merging), (leaving, diverging) = side(arriving, -1), side(leaving, 0)
    leaving.sort(key=lambda stretch: stretch not in arriving[0].after)
    return Gore(arriving, leaving, merging < CLEAR_MARGIN, diverging < CLEAR_MARGIN)


def _marks(stretch: Stretch, end: int, survey: Survey, named: Named) -> list[tuple[int, float]]:
    """Signs of the through road, each with its weight. Any one of them can mislead."""
    edge = stretch.edges[end]
    pairs = (
        [(edge, to.edges[0]) for to in stretch.after]
        if end
        else [(to.edges[-1], edge) for to in stretch.before]
    )
    ways = [way for source, target in pairs for way in source.getOutgoing()[target]]
    # The highest lane lies by the median, whichever side traffic keeps to.
    shared_lanes = [way.getToLane() if end else way.getFromLane() for way in ways]
    by_median = max(lane.getIndex() - lane.getEdge().getLaneNumber() for lane in shared_lanes)
    return [
        (DECISIVE, (stretch in named.freeway) - (stretch in named.ramps)),
        (20, stretch.typed_freeway - stretch.typed_ramp),
        (8, not (stretch.has_signal or (end and signal_of(edge)))),
        (4, not any(map(_RAMP_NAME.search, stretch.ids))),
        (3, lanes_of(edge)),
        (2, by_median),
        (2, round(stretch.speed / 3)),
        (3, -round(min(turn_degrees(*pair) for pair in pairs) / 3)),
        (1, edge.getPriority()),
        (2, survey.flows[edge.getID()]),
    ]


def _vote(own: list[tuple[int, float]], other: list[tuple[int, float]]) -> int:
    return sum(weight * ((a > b) - (a < b)) for (weight, a), (_, b) in zip(own, other, strict=True))


def _has_no_crossing(gore: Gore, named: Named) -> bool:
    (entering, *joining), (onward, *turning) = gore.arriving, gore.leaving
    if entering.typed_freeway and onward.typed_freeway:
        return True
    if {entering, onward} <= named.freeway or named.ramps.intersection(joining):
        return True
    two_way = {
        stretch
        for pair in product(gore.arriving, gore.leaving)
        if pair[0].edges[-1].getFromNode() is pair[1].edges[0].getToNode()
        for stretch in pair
    }
    sides = [(ramp, turn_degrees(ramp.edges[-1], onward.edges[0]), ramp.after) for ramp in joining]
    sides += [(ramp, turn_degrees(entering.edges[-1], ramp.edges[0]), ramp.before) for ramp in turning]
    # Hand-drawn ramps can be steep, but then they are one-way and have no other way to go.
    return all(
        angle <= SHALLOW_DEGREES or (angle <= STEEPEST_DEGREES and len(ways) == 1 and ramp not in two_way)
        for ramp, angle, ways in sides
    )
