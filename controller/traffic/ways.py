"""Where each link's vehicles go, and when they get there."""

from dataclasses import dataclass
from heapq import heappop, heappush

import numpy as np

from controller.diagram import Array
from controller.road import Road


@dataclass(frozen=True)
class Ways:
    """Entry [i, j] is about the vehicles that enter link i and go on to enter link j, by the quickest way."""

    share: Array
    time: Array
    """At free speed. It is 0 where none go."""

    @classmethod
    def of(cls, road: Road) -> "Ways":
        share, time = np.zeros((2, len(road.links), len(road.links)))
        for origin in range(len(road.links)):
            waiting = [(0.0, origin, 1.0)]
            while waiting:
                taken, index, part = heappop(waiting)
                if share[origin, index] or not part:
                    continue
                share[origin, index], time[origin, index], link = part, taken, road.links[index]
                for after, split in zip(link.successors, link.shares, strict=True):
                    heappush(
                        waiting, (taken + link.length / link.diagram.free_flow_speed, after, part * split)
                    )
        return cls(share, time)
