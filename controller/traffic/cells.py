"""What the fast plant's dynamics take and give: a cell model with random capacities.

docs/fast-plant.md describes it. Units are SI. The last axis of an array holds runs that advance side by side.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.diagram import Array

Places = NDArray[np.intp]


class CellNetwork(NamedTuple):
    """Stretches of consecutive cells, and the turns from one stretch's end to another's start."""

    step: float
    length: Array
    """No vehicle crosses a cell in less than a step. An origin's cell has no length."""
    first: Places
    """Each stretch's first cell."""
    last: Places
    source: Places
    """The stretch that each turn leaves, in rising order."""
    target: Places
    joins: NDArray[np.bool_]
    """Whether each turn comes from the side."""
    origins: Places
    """The cells in which vehicles wait to enter."""
    meters: Places
    """The cells that end at a meter."""
    ramp_ends: Places
    """The last cell past each meter."""
    bottlenecks: Places
    zone_starts: Places
    """The first of the cells up to each bottleneck in which vehicles change lanes for it."""
    sides: Places
    """Each row holds a bottleneck, and a turn that joins or leaves the through traffic there."""


class Traits(NamedTuple):
    """How traffic behaves: [cell, run], then [bottleneck, run] from `bottleneck_capacity` on, then [run]."""

    speed: Array
    """On an empty road."""
    pulling_away: Array
    """The same for vehicles that a meter has stopped."""
    slowing: Array
    """The share of that speed which is lost at capacity."""
    capacity: Array
    jam_density: Array
    drop: Array
    """The share of capacity that an old jam costs."""
    queue_drop: Array
    """The share by which an old jam carries less than a new one that is as dense."""
    incident_capacity: Array
    """That of all its lanes, each at the flow which leaves a queue beside an incident."""
    bottleneck_capacity: Array
    bottleneck_slowing: Array
    side_load: Array
    """How many through vehicles one that joins or leaves counts as."""
    queued_side_load: Array
    capacity_std: Array
    incident_drop: Array
    side_priority: Array
    jam_below: Array
    """The share of the free speed below which a jam ages."""
    jam_range: Array
    """How far below that share the speed of the worst jam lies."""
    jam_age: Array
    jam_fade: Array


class Inputs(NamedTuple):
    """What one period brings, whatever the meters do. The runs differ only in their luck."""

    arrivals: Array
    """[step, origin]"""
    shares: Array
    """By turn, of what leaves the turn's source. The rest leaves the network."""
    luck: Array
    """[step, bottleneck, run], standard normal."""
    closed: Array
    """By cell, the share of its lanes that incidents block."""
    slowed: Array = np.ones(0)
    """By cell, the share of its speed that a lowered limit leaves. Empty if none is lowered."""


class Moves(NamedTuple):
    """What happened in one period."""

    left: Array
    """[cell, run], the vehicles that left it."""
    spent: Array
    """[cell, run], their seconds in it."""
    entered: Array
    """[step, stretch, run]"""
    exited: Array
