"""Writes every vehicle of a demand in advance, so that all controllers meet the same arrivals."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from lxml import etree
from numpy.typing import NDArray

from controller.diagram import Array
from controller.errors import InputError
from networks.building.layout import Layout
from networks.building.link_traits import own_type
from networks.building.sumo_tools import add_element, write_xml
from networks.scenarios.demand import COUNTED_RUN, Demand
from networks.scenarios.drivers import CAR, TRUCK  # noqa: F401 (earlier releases offered them here)
from networks.scenarios.scenario import LinkSpec, Scenario

MAX_VEHICLES = 5_000_000

Odds = float | Array
"""One probability, or one for each vehicle."""


def draw_vehicles(
    scenario: Scenario, demand: Demand, scale: float, seed: int
) -> tuple[list[list[str]], Array, NDArray[np.intp], NDArray[np.bool_]]:
    """Each route's edges; and each vehicle's departure, its route, and whether it is a truck."""
    expected = scale * sum(np.max(flows) for flows in demand.flow_veh_h.values()) * demand.minutes[-1] / 60
    if expected > MAX_VEHICLES:
        raise InputError(f"{scenario.name}: the demand may load over {MAX_VEHICLES:,} vehicles. Shorten it.")
    ways: list[list[str]] = []
    times, routes, trucks = [], [], []
    for number, origin in enumerate(scenario.origins):
        random = np.random.default_rng([seed, number])
        times.append(demand.arrivals(origin, scale, random))
        paths, shares = zip(*_paths(scenario, demand, origin, times[-1]), strict=True)
        routes.append(len(ways) + _choose(shares, len(times[-1]), random, evenly=demand.counted))
        trucks.append(random.random(len(times[-1])) < demand.truck_share)
        ways += paths
    return ways, np.concatenate(times), np.concatenate(routes), np.concatenate(trucks)


def write_vehicles(scenario: Scenario, demand: Demand, scale: float, seed: int, path: Path) -> None:
    """`scenario` has its edges filled in."""
    ways, depart, route, truck = draw_vehicles(scenario, demand, scale, seed)
    header = etree.Element("routes")
    for kind, attributes in scenario.drivers.vehicle_types().items():
        add_element(header, "vType", **{**attributes, "id": kind})
    for number, edges in enumerate(ways):
        add_element(header, "route", id=f"route{number}", edges=" ".join(edges))
    links = {link.edges[0]: link for link in scenario.links}
    starts = [_start(links.get(edges[0])) for edges in ways]
    # Streamed as text, since the tree of a long demand would be most of a run's memory.
    with path.open("w", encoding="utf-8") as file:
        file.write(etree.tostring(header, pretty_print=True, encoding="unicode").removesuffix("</routes>\n"))
        for name, index in enumerate(np.argsort(depart, kind="stable")):
            types, place = starts[route[index]]
            file.write(
                f'  <vehicle id="{name}" type="{types[bool(truck[index])]}" '
                f'route="route{route[index]}" depart="{depart[index]:.2f}" '
                f'departLane="best" departSpeed="avg"{place}/>\n'
            )
        file.write("</routes>\n")


def _start(link: LinkSpec | None) -> tuple[list[str], str]:
    """The types of the cars and trucks that start on a link or a ramp, and any attribute for their place."""
    # SUMO leaves room for a new vehicle by its type, so it has its link's from the start.
    types = [
        own_type(kind, link) if link and link.drivers.attributes() else kind for kind in ("car", "truck")
    ]
    # At the link's very start each must wait for a whole step, which costs a fifth of the capacity.
    return types, ' departPos="last"' if link and link.inserted_within_m else ""


def _choose(
    shares: Sequence[Odds], count: int, random: np.random.Generator, *, evenly: bool
) -> NDArray[np.intp]:
    """Each vehicle's way. Chosen `evenly`, each run of vehicles has about its share of every way."""
    limits = np.cumsum(np.broadcast_arrays(*(np.atleast_1d(share / sum(shares)) for share in shares)), axis=0)
    draws = random.random(count)
    if evenly:
        ranks = np.tile(np.arange(COUNTED_RUN), (count // COUNTED_RUN + 1, 1))
        draws = (random.permuted(ranks, axis=1).ravel()[:count] + draws) / COUNTED_RUN
    return np.asarray(np.sum(limits / limits[-1] <= draws, axis=0))


def _paths(scenario: Scenario, demand: Demand, origin: str, due: Array) -> Iterator[tuple[list[str], Odds]]:
    """Each way from an origin out of the network, with its probability.

    A share that changes is taken at the time when a free road would bring each vehicle to the exit.
    """

    def onward(index: int, edges: list[str], share: Odds, drive: float) -> Iterator[tuple[list[str], Odds]]:
        link = scenario.links[index]
        staying: Odds = 1.0
        edges, drive = edges + link.edges, drive + 3.6 * link.length_m / link.speed_limit_km_h
        for ramp in scenario.off_ramps:
            if ramp.link == link.name:
                own = demand.exit_share.get(ramp.name, ramp.share)
                leaving = np.minimum(demand.held(own, due + drive) if isinstance(own, list) else own, staying)
                staying = staying - leaving
                yield edges + ramp.edges, share * leaving
        splits = scenario.splits(index)
        if not splits:
            yield edges, share * staying
        for successor, split in splits.items():
            yield from onward(successor, edges, share * staying * split, drive)

    ramp = next((ramp for ramp in scenario.on_ramps if ramp.name == origin), None)
    return onward(scenario.link_index(ramp.link if ramp else origin), ramp.edges if ramp else [], 1.0, 0.0)


def write_incidents(layout: Layout, path: Path) -> None:
    """Each incident closes a short piece of one lane, which drivers leave as they would a lane that ends."""
    scenario, root = layout.scenario, etree.Element("additional")
    for number, incident in enumerate(scenario.incidents):
        index, piece = scenario.link_index(incident.link), layout.incident_piece(incident)
        lane = piece.lanes - scenario.links[index].lanes + incident.lane - 1
        rerouter = add_element(root, "rerouter", id=f"incident{number}", edges=piece.edge)
        begin, end = 60 * incident.begin_min, 60 * (incident.begin_min + incident.duration_min)
        interval = add_element(rerouter, "interval", begin=begin, end=end)
        add_element(interval, "closingLaneReroute", id=f"{piece.edge}_{lane}", allow="authority")
    write_xml(root, path)
