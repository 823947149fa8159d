"""What the metering programs share: how links are joined, and what a queue on a link costs."""

from dataclasses import replace

import numpy as np

from controller.diagram import Array, Diagram
from controller.interface import Estimate
from controller.programs.linear_program import Indices, Term, count_at
from controller.road import Road

TIE_BREAK = 0.02
# Capacity is a flow that lasts. For a step, a road carries bursts of this many times as much.
BURST = 1.3


def with_bursts(diagram: Diagram) -> Diagram:
    critical = min(BURST * diagram.critical_density, (diagram.critical_density + diagram.jam_density) / 2)
    return replace(diagram, critical_density=critical)


def distinct(count: int) -> Array:
    """Factors near 1 with irrational ratios, which make an optimum unique."""
    return 1 + TIE_BREAK * np.sqrt(np.arange(count) + np.pi)


def junction(road: Road, link: int, counts: tuple[Indices, Indices, Indices, Indices]) -> list[Term]:
    """What enters a link, less its share of what leaves those before it and what its ramps let go.

    `counts` are those into links, out of links, into the road's entries and past its meters.
    """
    inflow, outflow, entering, released = counts
    terms: list[Term] = [(1.0, inflow[link, 1:])]
    terms += [(-road.usual_splits[before, link], outflow[before, 1:]) for before in road.predecessors[link]]
    ends = np.arange(1.0, inflow.shape[1])
    for sent, ramp in zip(released, road.on_ramps, strict=True):
        if ramp.link == link:
            terms += count_at(sent, np.maximum(ends - ramp.merge_time / road.period, 0), -1.0)
    if link in road.entries:
        terms.append((-1.0, entering[road.entries.index(link), 1:]))
    return terms


def unusual_turns(road: Road, estimate: Estimate) -> Array:
    """The flow into each link from today's splits, beyond that from the matrix's usual ones."""
    return estimate.station_flow[road.last_stations] @ (estimate.splits - road.usual_splits)


def under_way(road: Road, estimate: Estimate, times: Array) -> Array:
    """The vehicles [link, time] that have passed a meter already, and will have joined by then."""
    joined = np.zeros((len(road.links), len(times)))
    vehicles = estimate.ramp_flow[:, None] * np.minimum(times, road.ramp_values("merge_time")[:, None])
    np.add.at(joined, [ramp.link for ramp in road.on_ramps], vehicles)
    return joined


def queue(road: Road, link: int, counts: tuple[Indices, Indices, Indices, Indices]) -> list[Term]:
    """At each step's end, what would have left a link at free speed, less what did, but for a constant."""
    inflow, outflow, entering, _ = counts
    lag = road.links[link].length / road.links[link].diagram.free_flow_speed / road.period
    terms = [
        (-1.0, outflow[link, 1:]),
        *count_at(inflow[link], np.maximum(np.arange(1, inflow.shape[1]) - lag, 0)),
    ]
    if link in road.entries:
        terms.append((-1 - TIE_BREAK, entering[road.entries.index(link), 1:]))
    return terms
