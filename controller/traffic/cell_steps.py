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
        wave = np.minimum(traits.capacity / (traits.jam_density - critical) * network.step / length, 1)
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
    critical, storage, wave, bend = diagram
    (cells, runs), steps = vehicles.shape, len(inputs.arrivals)
    moving, capacity, loss = _limits(net, traits, state.held, inputs.closed)
    free, flow, room = np.empty((cells, runs)), np.empty((cells, runs)), np.empty((cells, runs))
    ageing, jam_below = -np.expm1(-net.step / traits.jam_age), traits.jam_below
    state.held.fill(0)
    for step in range(steps):
        for cell in range(cells):
            for run in range(runs):
                spent[cell, run] += net.step * vehicles[cell, run]
                room[cell, run] = wave[cell, run] * (storage[cell, run] - vehicles[cell, run])
        for origin, cell in enumerate(net.origins):
            for run in range(runs):
                vehicles[cell, run] += inputs.arrivals[step, origin, run]
        for cell in range(cells):
            for run in range(runs):
                crowd = min(vehicles[cell, run], critical[cell, run])
                driving = vehicles[cell, run] * moving[cell, run] * (1 - bend[cell, run] * crowd * crowd)
                free[cell, run] = driving
                flow[cell, run] = min(driving, capacity[cell, run] - loss[cell, run] * jam[cell, run])
        _pass_bottlenecks(net, traits, state, inputs.luck[step], capacity, loss, free, flow)
        for meter, cell in enumerate(net.meters):
            for run in range(runs):
                state.credit[meter, run] += net.step * rates[meter, run]
                state.held[meter, run] += (flow[cell, run] > state.credit[meter, run]) / steps
                flow[cell, run] = min(flow[cell, run], state.credit[meter, run])
        _pass_junctions(net, state, inputs.shares, room, flow, moves.entered[step], moves.exited[step])
        for stretch in range(len(net.first)):
            for cell in range(net.first[stretch], net.last[stretch]):
                for run in range(runs):
                    flow[cell, run] = min(flow[cell, run], room[cell + 1, run])
                    vehicles[cell + 1, run] += flow[cell, run]
        for meter, cell in enumerate(net.meters):
            for run in range(runs):
                state.credit[meter, run] = min(state.credit[meter, run] - flow[cell, run], MOST_CREDIT)
        for cell in range(cells):
            for run in range(runs):
                slow = flow[cell, run] < jam_below[run] * free[cell, run] - _TINY
                jam[cell, run] += ageing[run] * (slow - jam[cell, run])
                vehicles[cell, run] -= flow[cell, run]
                left[cell, run] += flow[cell, run]


@compiled
def _limits(net: CellNetwork, traits: Traits, held: Array, closed: Array) -> tuple[Array, Array, Array]:
    """For one step: the share of a cell's vehicles that drive out, its capacity, and an old jam's cost."""
    cells, runs = closed.shape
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
            whole, drop = net.step * capacity[cell, run], traits.drop[cell, run]
            beside = net.step * traits.incident_capacity[cell, run] * (1 - closed[cell, run])
            blocked = closed[cell, run] > 0
            capacity[cell, run] = min(whole * (1 - drop), beside) if blocked else whole
            loss[cell, run] = 0.0 if blocked else whole * drop
    return moving, capacity, loss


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
    fading, fortune = np.exp(-net.step / CAPACITY_MEMORY_S), state.fortune
    renewed = np.sqrt(1 - fading**2)
    for neck, cell in enumerate(net.bottlenecks):
        for run in range(flow.shape[1]):
            fortune[neck, run] = (
                fading * fortune[neck, run] + renewed * traits.capacity_std[run] * luck[neck, run]
            )
            jam, load = state.jam[cell, run], traits.side_load[neck, run]
            plain = capacity[cell, run] - loss[cell, run] * jam
            hindrance = (load - 1 + (traits.queued_side_load[neck, run] - load) * jam) * state.side_flow[
                neck, run
            ]
            flow[cell, run] = min(
                free[cell, run], max(plain * (1 + fortune[neck, run]) - hindrance, plain / 4)
            )


@compiled
def _pass_junctions(
    net: CellNetwork, state: State, shares: Array, room: Array, flow: Array, entered: Array, exited: Array
) -> None:
    """Streams share a merge's room by what each would send, and a full branch holds up its whole diverge."""
    runs, wanted, side_flow = flow.shape[1], np.zeros(entered.shape), state.side_flow
    for stretch, cell in enumerate(net.last):
        for run in range(runs):
            exited[stretch, run] = flow[cell, run]
    for turn, source in enumerate(net.source):
        target = net.target[turn]
        for run in range(runs):
            wanted[target, run] += exited[source, run] * shares[turn, run]
    for turn, source in enumerate(net.source):
        target = net.target[turn]
        behind, ahead = net.last[source], net.first[target]
        for run in range(runs):
            served = (
                max(room[ahead, run], 0.0) / (wanted[target, run] + _TINY) if shares[turn, run] > 0 else 1.0
            )
            exited[source, run] = min(exited[source, run], served * flow[behind, run])
    for turn, source in enumerate(net.source):
        target = net.target[turn]
        for run in range(runs):
            entered[target, run] += exited[source, run] * shares[turn, run]
    for stretch in range(len(net.first)):
        first, last = net.first[stretch], net.last[stretch]
        for run in range(runs):
            flow[last, run] = exited[stretch, run]
            state.vehicles[first, run] += entered[stretch, run]
    following = -np.expm1(-net.step / SIDE_FLOW_MEMORY_S)
    for neck in range(len(side_flow)):
        for run in range(runs):
            side_flow[neck, run] *= 1 - following
    for side in range(len(net.sides)):
        neck, turn = net.sides[side, 0], net.sides[side, 1]
        source = net.source[turn]
        for run in range(runs):
            side_flow[neck, run] += following * exited[source, run] * shares[turn, run]
