"""The places at which traffic may break down, and what the scenario says of them."""

import numpy as np

from controller.road import Road
from controller.traffic.ways import Ways

# A bottleneck that the scenario lists has been seen to break down, so its capacity is better known.
LISTED_DOUBT, GUESSED_DOUBT = 0.04, 0.08
# Elsewhere the scenario's capacity is a flow that has held, or a handbook's, and breakdowns come above it.
GUESSED_HEADROOM = 1.08
USUAL_DROP = 0.15
# A calibration cannot tell a smaller drop from none, and stopping at a meter has a cost of its own.
LEAST_DROP = 0.04


class PinchPoints:
    """The starts of links at which traffic joins, lanes end or a bottleneck is listed, past some meter.

    Each answers for the road as far as the next, which carries the same flow. Arrays run over the points.
    """

    def __init__(self, road: Road, ways: Ways) -> None:
        merges = {ramp.link: ramp for ramp in road.on_ramps}
        listed = {road.stations[one.station].link: one for one in road.bottlenecks}
        metered = ways.share[list(merges)].any(axis=0)
        links = [
            index
            for index in np.flatnonzero(metered).tolist()
            if index in merges or index in listed or _narrows(road, index)
        ]
        self.links = np.array(links)
        self.stations = road.segment_stations[0, [road.segments[link].start for link in links]]
        """The first past each point."""
        stated = [merges[i].breakdown_flow if i in merges else road.links[i].diagram.capacity for i in links]
        known = np.array([link in listed for link in links])
        self.capacity = np.where(known, 1, GUESSED_HEADROOM) * [
            (link in listed and listed[link].capacity) or flow
            for link, flow in zip(links, stated, strict=True)
        ]
        """The load with an even chance of breaking down."""
        self.doubt = np.where(known, LISTED_DOUBT, GUESSED_DOUBT)
        """The relative standard deviation of today's capacity from that."""
        drops = {link: 1 - one.discharge_flow / one.breakdown_flow for link, one in merges.items()}
        drops = {link: drop * (drop >= LEAST_DROP) for link, drop in drops.items()}
        # Drivers who lose nothing at any merge lose nothing elsewhere.
        usual_drop = USUAL_DROP * any(drops.values())
        self.drop = np.array([drops.get(link, usual_drop) for link in links])
        """The share of its capacity that a breakdown costs."""

        own = np.array(
            [[_owner(road, links, link) == point for link in range(len(road.links))] for point in links]
        )
        self.link_drops = np.where(own.any(axis=0), self.drop @ own, usual_drop)
        """That of the point which answers for each link."""
        self.feeds = own @ (road.usual_splits[:, links] > 0)
        """Entry [p, q] says whether point q is next after point p."""
        self.near = self.stations[:, None] == np.arange(len(road.stations))
        """[point, station]: those on either side of it."""
        for number, link in enumerate(links):
            self.near[number, road.last_stations[list(road.predecessors[link][:1])]] = True
        # A queue first shows just before its point, so that station no longer speaks for the point before.
        self.watched = self.near | own[:, [one.link for one in road.stations]] & ~self.near.any(axis=0)
        """[point, station]: those at which its queue would show."""


def _narrows(road: Road, index: int) -> bool:
    before = [road.links[link] for link in road.predecessors[index]]
    return len(before) > 1 or any(
        link.lanes > road.links[index].lanes and len(link.successors) == 1 for link in before
    )


def _owner(road: Road, points: list[int], link: int) -> int | None:
    for _ in road.links:
        if link in points:
            return link
        if not road.predecessors[link]:
            break
        link = road.predecessors[link][0]
    return None
