"""The fast plant's dynamics: a cell model whose capacities are random, and fall as a jam ages.

Every innermost loop is over the runs, so that the processor does several of them at once.
"""

from typing import NamedTuple

import numpy as np

from controller.diagram import Array
from controller.traffic.cells import CellNetwork, Inputs, Moves, Traits
from controller.traffic.compiled import compiled

SIDE_FLOW_MEMORY_S = 15.0
CAPACITY_MEMORY_S = 30.0
# A meter saves up for this many vehicles, which then pass as a platoon.
MOST_CREDIT = 2.0
_TINY = 1e-9


class State(NamedTuple):
    """By cell, then by bottleneck from `side_flow` on, then by meter from `credit` on."""

    vehicles: Array
    jam: Array
    """From 0 in flowing traffic to 1 in an old jam."""
    side_flow: Array
    fortune: Array
    credit: Array
    held: Array
    """The share of the last period in which the meter stopped vehicles."""


class _Diagram(NamedTuple):
    """In vehicles, cells and steps."""

    critical: Array
    storage: Array
    wave: Array
    bend: Array


class CellTraffic:
    def __init__(self, network: CellNetwork, traits: Traits) -> None:
        self.network, self._traits = network, traits
        sizes = np.repeat([len(network.length), len(network.bottlenecks), len(network.meters)], 2)
        self.state = State(*(np.zeros((size, traits.capacity.shape[1])) for size in sizes))
        self.vehicles = self.state.vehicles
        length = np.maximum(network.length, _TINY)[:, None]
        critical = np.minimum(traits.capacity / (traits.speed * (1 - traits.slowing)), traits.jam_density / 2)
        fullest = critical.copy()
        for start, end, slowing in zip(
            network.zone_starts, network.bottlenecks, traits.bottleneck_slowing, strict=True
        ):
            fullest[start : end + 1] /= 1 - slowing
        queueing = np.maximum(traits.jam_density - fullest, traits.jam_density / 4)
        wave = np.minimum(traits.capacity / queueing * network.step / length, 1)
        bend = traits.slowing / (critical * length) ** 2
        bend[network.origins] = 0
        self._diagram = _Diagram(critical * length, traits.jam_density * length, wave, bend)

    def advance(self, inputs: Inputs, rates: Array) -> Moves:
        """`rates` is [meter, run]. A meter that rests in green has an infinite one."""
        cells, runs = self.vehicles.shape
        by_step = (len(inputs.arrivals), len(self.network.first), runs)
        moves = Moves(np.zeros((cells, runs)), np.zeros((cells, runs)), np.zeros(by_step), np.zeros(by_step))
        _advance(self.network, self._traits, self._diagram, self.state, inputs, rates, moves)
        return moves


@compiled
def _advance(
    net: CellNetwork,
    traits: Traits,
    diagram: _Diagram,
    state: State,
    inputs: Inputs,
    rates: Array,
    moves: Moves,
) -> None:
    vehicles, jam, left, spent = state.vehicles, state.jam, moves.left, moves.spent
    (critical, storage, wave, bend), queue_drop = diagram, traits.queue_drop
    (cells, runs), steps = vehicles.shape, len(inputs.arrivals)
    moving, capacity, loss = _limits(net, traits, state.held, inputs.closed)
    _slow_down(diagram, inputs.slowed, moving, capacity, loss)
    free, flow, room = np.empty((cells, runs)), np.empty((cells, runs)), np.empty((cells, runs))
    ageing = _ageing(traits, net.step)
    state.held.fill(0)
    for step in range(steps):
        for cell in range(cells):
            for run in range(runs):
                spent[cell, run] += net.step * vehicles[cell, run]
                packing = wave[cell, run] * (1 - queue_drop[cell, run] * jam[cell, run])
                room[cell, run] = packing * max(storage[cell, run] - vehicles[cell, run], 0.0)
        for origin, cell in enumerate(net.origins):
            for run in range(runs):
                vehicles[cell, run] += inputs.arrivals[step, origin]
        for cell in range(cells):
            for run in range(runs):
                crowd = min(vehicles[cell, run], critical[cell, run])
                free[cell, run] = vehicles[cell, run] * moving[cell, run]
                driving = free[cell, run] * (1 - bend[cell, run] * crowd * crowd)
                flow[cell, run] = min(driving, capacity[cell, run] - loss[cell, run] * jam[cell, run])
        _pass_bottlenecks(net, traits, state, inputs.luck[step], capacity, loss, free, flow)
        for meter, cell in enumerate(net.meters):
            for run in range(runs):
                state.credit[meter, run] += net.step * rates[meter, run]
                state.held[meter, run] += (flow[cell, run] > state.credit[meter, run]) / steps
                flow[cell, run] = min(flow[cell, run], state.credit[meter, run])
        entered, exited = moves.entered[step], moves.exited[step]
        _pass_junctions(net, traits.side_priority, inputs.shares, room, flow, entered, exited)
        _follow_sides(net, state.side_flow, inputs.shares, exited)
        for stretch, first in enumerate(net.first):
            for run in range(runs):
                vehicles[first, run] += entered[stretch, run]
            for cell in range(first, net.last[stretch]):
                for run in range(runs):
                    flow[cell, run] = min(flow[cell, run], room[cell + 1, run])
                for run in range(runs):
                    vehicles[cell + 1, run] += flow[cell, run]
        for meter, cell in enumerate(net.meters):
            for run in range(runs):
                state.credit[meter, run] = min(state.credit[meter, run] - flow[cell, run], MOST_CREDIT)
        for cell in range(cells):
            for run in range(runs):
                share = (flow[cell, run] + _TINY) / (free[cell, run] + _TINY)
                jam[cell, run] = _aged(
                    jam[cell, run], share, ageing[0, run], ageing[1, run], ageing[2, run], ageing[3, run]
                )
            for run in range(runs):
                vehicles[cell, run] -= flow[cell, run]
                left[cell, run] += flow[cell, run]


@compiled
def _ageing(traits: Traits, seconds: float) -> Array:
    """The last four arguments of `_aged`, for each run."""
    ageing = np.empty((4, len(traits.jam_age)))
    for run in range(len(traits.jam_age)):
        ageing[0, run], ageing[1, run] = traits.jam_below[run], 1 / traits.jam_range[run]
        ageing[2, run] = -np.expm1(-seconds / traits.jam_age[run])
        ageing[3, run] = -np.expm1(-seconds / traits.jam_fade[run])
    return ageing


@compiled
def _aged(jam: float, speed_share: float, below: float, steepness: float, rise: float, fall: float) -> float:
    change = min(max((below - speed_share) * steepness, 0.0), 1.0) - jam
    return jam + change * (rise if change > 0 else fall)


@compiled
def _limits(net: CellNetwork, traits: Traits, held: Array, closed: Array) -> tuple[Array, Array, Array]:
    """For one step: the share of a cell's vehicles that drive out, its capacity, and an old jam's cost."""
    cells, runs = traits.speed.shape
    moving, capacity, loss = traits.speed.copy(), traits.capacity.copy(), np.empty((cells, runs))
    for meter in range(len(net.meters)):
        for cell in range(net.meters[meter] + 1, net.ramp_ends[meter] + 1):
            for run in range(runs):
                moving[cell, run] += held[meter, run] * (traits.pulling_away[cell, run] - moving[cell, run])
    for neck, cell in enumerate(net.bottlenecks):
        for run in range(runs):
            capacity[cell, run] = traits.bottleneck_capacity[neck, run]
    for cell in range(cells):
        reach = net.step / max(net.length[cell], _TINY)
        for run in range(runs):
            moving[cell, run] = min(moving[cell, run] * reach, 1.0)
            capacity[cell, run] *= net.step
            loss[cell, run] = capacity[cell, run] * traits.drop[cell, run]
        for run in range(runs if closed[cell] else 0):
            beside = net.step * traits.incident_capacity[cell, run] * (1 - closed[cell])
            queued = min(capacity[cell, run] - loss[cell, run], beside)
            capacity[cell, run] = min(capacity[cell, run], beside / (1 - traits.incident_drop[run]))
            loss[cell, run] = capacity[cell, run] - queued
    return moving, capacity, loss


@compiled
def _slow_down(diagram: _Diagram, slowed: Array, moving: Array, capacity: Array, loss: Array) -> None:
    """A slowed cell carries at most what a queue does at that speed."""
    for cell, share in enumerate(slowed):
        for run in range(moving.shape[1] if share < 1 else 0):
            moving[cell, run] *= share
            speed, wave = moving[cell, run], diagram.wave[cell, run]
            kept = min(diagram.storage[cell, run] * speed * wave / (speed + wave) / capacity[cell, run], 1.0)
            capacity[cell, run] *= kept
            loss[cell, run] *= kept


@compiled
def _pass_bottlenecks(
    net: CellNetwork,
    traits: Traits,
    state: State,
    luck: Array,
    capacity: Array,
    loss: Array,
    free: Array,
    flow: Array,
) -> None:
    """Traffic slows before each as it nears what the bottleneck can pass just now."""
    fading, fortune, runs = np.exp(-net.step / CAPACITY_MEMORY_S), state.fortune, flow.shape[1]
    renewed, most = np.sqrt(1 - fading**2), np.empty(runs)
    for neck, end in enumerate(net.bottlenecks):
        for run in range(runs):
            fortune[neck, run] = fading * fortune[neck, run] + renewed * luck[neck, run]
        for run in range(runs):
            jam, load = state.jam[end, run], traits.side_load[neck, run]
            plain = capacity[end, run] - loss[end, run] * jam
            extra = load - 1 + (traits.queued_side_load[neck, run] - load) * jam
            lucky = plain * (1 + traits.capacity_std[run] * fortune[neck, run])
            most[run] = max(lucky - extra * state.side_flow[neck, run], plain / 4)
        for cell in range(net.zone_starts[neck], end + 1):
            for run in range(runs):
                # At capacity this leaves just the slowed speed.
                crowding = (1 - (1 - traits.bottleneck_slowing[neck, run]) ** 4) * (
                    free[cell, run] / most[run]
                ) ** 4
                slowed = free[cell, run] / np.sqrt(np.sqrt(1 + crowding))
                flow[cell, run] = min(slowed, most[run] if cell == end else flow[cell, run])


@compiled
def _pass_junctions(
    net: CellNetwork, priority: Array, shares: Array, room: Array, flow: Array, entered: Array, exited: Array
) -> None:
    """Streams share a merge's room by what each would send, and a full branch holds up its whole diverge."""
    (stretches, runs), served = entered.shape, np.zeros((2, *entered.shape))
    for turn, source in enumerate(net.source):
        side, target, behind = int(net.joins[turn]), net.target[turn], net.last[source]
        for run in range(runs):
            served[side, target, run] += flow[behind, run] * shares[turn]
    for stretch in range(stretches):
        first, last = net.first[stretch], net.last[stretch]
        for run in range(runs):
            through, joining = served[0, stretch, run] + _TINY, served[1, stretch, run]
            space = room[first, run]
            due = space * priority[run] / (through + priority[run] * joining)
            joins = min(max(due, (space - through) / (joining + _TINY)), 1.0)
            served[0, stretch, run], served[1, stretch, run] = (space - joins * joining) / through, joins
        for run in range(runs):
            exited[stretch, run] = flow[last, run]
    for turn, source in enumerate(net.source):
        side, target, behind = int(net.joins[turn]), net.target[turn], net.last[source]
        for run in range(runs if shares[turn] else 0):
            exited[source, run] = min(exited[source, run], served[side, target, run] * flow[behind, run])
    for turn, source in enumerate(net.source):
        target = net.target[turn]
        for run in range(runs):
            entered[target, run] += exited[source, run] * shares[turn]
    for stretch, last in enumerate(net.last):
        for run in range(runs):
            flow[last, run] = exited[stretch, run]


@compiled
def _follow_sides(net: CellNetwork, side_flow: Array, shares: Array, exited: Array) -> None:
    following, runs = -np.expm1(-net.step / SIDE_FLOW_MEMORY_S), exited.shape[1]
    for neck in range(len(side_flow)):
        for run in range(runs):
            side_flow[neck, run] *= 1 - following
    for side in range(len(net.sides)):
        neck, turn = net.sides[side, 0], net.sides[side, 1]
        source = net.source[turn]
        for run in range(runs):
            side_flow[neck, run] += following * exited[source, run] * shares[turn]
