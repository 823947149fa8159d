"""Cuts the freeway into links, each with the ramps that join at its start and leave at its end."""

from dataclasses import dataclass, field
from itertools import groupby, pairwise
from typing import Any

from networks.importing.freeway import Junctions
from networks.importing.ramps import Ramp
from networks.importing.stretches import Stretch, lanes_of, length_of, speed_of

# A change of lanes or limit that lasts this long is a new link, not an acceleration lane or a bend.
SUSTAINED_M = 500.0
SHORTEST_LINK_M = 50.0


@dataclass(eq=False)
class FoundLink:
    edges: list[Any]
    on_ramps: list[Ramp] = field(default_factory=list)
    off_ramps: list[list[Any]] = field(default_factory=list)
    after: list["FoundLink"] = field(default_factory=list, repr=False)
    """The through branch first."""


def find_links(
    freeway: list[Stretch], junctions: Junctions, on_ramps: dict[Stretch, list[Ramp]]
) -> list[FoundLink]:
    """Leaves out any freeway that no on-ramp's traffic can meet."""
    parts = {stretch: [FoundLink(edges) for edges in _cut(stretch.edges)] for stretch in freeway}
    for stretch, links in parts.items():
        for link, following in pairwise(links):
            link.after = [following]
        links[0].on_ramps = on_ramps.get(stretch, [])
        leaving = junctions.after(stretch)
        links[-1].after = [parts[other][0] for other in leaving if other in parts]
        if links[-1].after:
            links[-1].off_ramps = [other.edges for other in leaving if other not in parts]
    return _fold_short(_metered([link for links in parts.values() for link in links]))


def _cut(edges: list[Any]) -> list[list[Any]]:
    pieces: list[list[Any]] = [[]]
    latest = None
    for kind, group in groupby(edges, lambda edge: (lanes_of(edge), round(speed_of([edge]) / 3))):
        run = list(group)
        if length_of(run) >= SUSTAINED_M:
            if latest not in (None, kind):
                pieces.append([])
            latest = kind
        pieces[-1] += run
    return pieces


def _metered(links: list[FoundLink]) -> list[FoundLink]:
    kept, size = {link for link in links if link.on_ramps}, 0
    while size < len(kept):
        size = len(kept)
        for link in links:
            if link in kept or kept.intersection(link.after):
                kept.update([link, *link.after])
    return [link for link in links if link in kept]


def _fold_short(links: list[FoundLink]) -> list[FoundLink]:
    """Gores a few metres apart become one, since a link between them could hold no detector."""
    for link in list(links):
        while link in links and len(link.after) == 1 and _can_fold(link, links):
            following = link.after[0]
            link.edges, link.after = link.edges + following.edges, following.after
            link.on_ramps = link.on_ramps + following.on_ramps
            link.off_ramps = link.off_ramps + following.off_ramps
            links.remove(following)
    return links


def _can_fold(link: FoundLink, links: list[FoundLink]) -> bool:
    following = link.after[0]
    into_next = length_of(link.edges) < SHORTEST_LINK_M and not link.off_ramps
    into_this = length_of(following.edges) < SHORTEST_LINK_M and not following.on_ramps
    return (
        (into_next or into_this) and following is not link and sum(following in x.after for x in links) == 1
    )
