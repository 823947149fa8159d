"""Finds the queues in a table of speeds, [interval, station], whose stations are in driving order."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import label, median_filter

from controller.diagram import Array
from networks.corridors.series import bridged
from networks.pems.records import MPH

QUEUE_SPEED = 40 * MPH
"""As in PeMS's definition of a bottleneck."""
QUEUE_SHARE = 0.65
"""Of the free speed, on a road so slow that this is less."""
LEAST_INTERVALS = 3


@dataclass(frozen=True)
class Queue:
    """Times are intervals, and places are stations, by their indices."""

    begin: int
    end: int
    """The first interval without it."""
    first: int
    """The furthest station downstream that it holds in its first quarter of an hour."""
    head: int
    """The station that is most often the furthest downstream in it."""
    tail: int
    """The furthest station upstream that it reaches."""
    size: int
    """Its intervals, summed over the stations."""


def queue_speed(speeds: Array) -> float:
    """The speed below which traffic counts as queued, on the road that had these speeds."""
    known = speeds[np.isfinite(speeds)]
    return min(QUEUE_SPEED, QUEUE_SHARE * float(np.quantile(known, 0.95))) if len(known) else QUEUE_SPEED


def queued(speeds: Array, below: float) -> NDArray[np.bool_]:
    """One interval that differs from both its neighbours neither makes a queue nor ends one."""
    return np.asarray(median_filter((bridged(speeds) < below).astype(int), (3, 1), mode="nearest") > 0)


def find_queues(speeds: Array, below: float) -> list[Queue]:
    """Each is a patch of slow traffic that lasts a quarter of an hour or more. The largest comes first."""
    patches, count = label(queued(speeds, below))
    found = []
    for number in range(1, count + 1):
        times, stations = np.nonzero(patches == number)
        heads = [stations[times == time].max() for time in np.unique(times)]
        if len(heads) >= LEAST_INTERVALS:
            first, head = max(heads[:LEAST_INTERVALS]), np.bincount(heads).argmax()
            found.append(Queue(*map(int, (times[0], times[-1] + 1, first, head, stations.min(), len(times)))))
    return sorted(found, key=lambda queue: -queue.size)
