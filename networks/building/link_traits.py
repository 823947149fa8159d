"""Writes what sets single links apart in SUMO: their own drivers, and the times when they are slowed."""

from pathlib import Path

import numpy as np
from lxml import etree

from networks.building.layout import Layout
from networks.building.sumo_tools import add_element, write_xml
from networks.scenarios.demand import Demand
from networks.scenarios.scenario import LinkSpec, sumo_id

_FOR_GOOD_S = 10**8


def write_link_traits(layout: Layout, demand: Demand, path: Path) -> bool:
    """Returns whether there was anything to write."""
    root = etree.Element("additional")
    if any(link.drivers.attributes() for link in layout.scenario.links):
        _add_drivers(root, layout)
    for name, speeds in demand.slowed_to_km_h.items():
        index = layout.scenario.link_index(name)
        lanes = (f"{piece.edge}_{lane}" for piece in layout.pieces[index] for lane in range(piece.lanes))
        sign = add_element(root, "variableSpeedSign", id=f"{sumo_id(name)}.slowed", lanes=" ".join(lanes))
        limits = np.minimum(speeds, layout.scenario.links[index].speed_limit_km_h) / 3.6
        for minute, limit in zip(demand.minutes, np.broadcast_to(limits, len(demand.minutes)), strict=True):
            add_element(sign, "step", time=f"{60 * minute:.0f}", speed=f"{limit:.2f}")
    if len(root):
        write_xml(root, path)
    return len(root) > 0


def own_type(kind: str, link: LinkSpec) -> str:
    return f"{kind}.{sumo_id(link.name)}"


def _add_drivers(root: etree._Element, layout: Layout) -> None:
    """Each link has its own types, and a calibrator gives one to each vehicle that comes onto it."""
    links = layout.scenario.links
    for kind, usual in layout.scenario.drivers.vehicle_types().items():
        for link in links:
            add_element(root, "vType", **(usual | link.drivers.attributes() | {"id": own_type(kind, link)}))
        for link, pieces, before in zip(links, layout.pieces, layout.predecessors, strict=True):
            name, arriving = own_type(kind, link), [kind, *(own_type(kind, links[index]) for index in before)]
            calibrator = add_element(
                root, "calibrator", id=name, edge=pieces[0].edge, pos=0, vTypes=" ".join(arriving)
            )
            add_element(calibrator, "flow", begin=0, end=_FOR_GOOD_S, type=name)
