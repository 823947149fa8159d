"""Runs a corridor's days on the fast plant, as a fluid with no meter, under many fits at once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.diagram import Array
from controller.traffic.cells import Inputs
from networks.corridors.drafting import Draft
from networks.corridors.measurements import INTERVAL_S
from networks.corridors.observations import USUAL, ObservedDay
from networks.scenarios.macro_fit import MacroFit
from networks.scenarios.scenario import Scenario
from rampmeter.runs.macro.grid import Grid, Survey
from rampmeter.validating.agreement import Traffic

STEERING_S, MOST_STEERING = 900.0, 0.25
CRAWL = 3.0
_TINY = 1e-6


class Outcome(NamedTuple):
    """The last axis of each array holds the runs."""

    traffic: Traffic
    entry: Array


class FastRoad:
    def __init__(self, draft: Draft) -> None:
        usual = draft.seen.days[USUAL]
        scenario = Scenario.model_validate(
            draft.table("draft", {USUAL: draft.demand(usual, usual.flows.entry)})
        )
        self.grid = grid = Grid(scenario, Survey.of(scenario), 1.0)
        self._draft, self._steps = draft, round(INTERVAL_S / grid.network.step)
        places = [grid.place(link.name, link.station[1]) for link in draft.links if link.station]
        self._cells = grid.cell_at(np.array(places))
        # The length of road that each station stands for. The last one's queues are imposed.
        self._reach = np.append(np.gradient(places[:-1]), 0)
        shape = (len(usual.speed), self._steps, len(grid.bottlenecks), 1)
        self._luck = np.random.default_rng(0).standard_normal(shape)

    def run(
        self, day: ObservedDay, fits: Sequence[MacroFit], entry: Array, *, steered: bool = False
    ) -> Outcome:
        """A run for each fit, all with the same luck. `entry` is their demand, as [interval, run or 1].

        A `steered` entry admits more while the queues are shorter than the day's, and less while they are
        longer. A small error in a capacity then shows in the flows, and does not pile up for hours.
        """
        from controller.traffic.cell_steps import CellTraffic

        grid, net, cells, runs = self.grid, self.grid.network, self._cells, len(fits)
        entry, (arrivals, shares) = entry * np.ones(runs), self._inputs(day)
        traits = grid.traits(fits, 1.0, 1.0)
        traffic, origin = CellTraffic(net, traits), net.origins[0]
        last, limits = self._draft.links[-1].name, self._draft.slowed_to(day)
        closed, rates = np.zeros(len(net.length)), np.full((len(net.meters), runs), np.inf)
        flow, speed = np.zeros((2, *day.speed.shape, runs))
        for now, luck in enumerate(self._luck[: len(entry)]):
            if steered and now:
                slower = 1 / np.maximum(day.speed[now - 1, :, None], CRAWL) - 1 / np.maximum(
                    speed[now - 1], CRAWL
                )
                lacking = self._reach @ np.nan_to_num(flow[now - 1] * slower) - traffic.vehicles[origin]
                entry[now] += np.clip(
                    lacking / STEERING_S, -MOST_STEERING * entry[now], MOST_STEERING * entry[now]
                )
            # Runs share their arrivals, so each one's own wait at the origin, which lets them go evenly.
            traffic.vehicles[origin] += INTERVAL_S * entry[now]
            traits.capacity[origin] = traffic.vehicles[origin] / INTERVAL_S
            due = np.tile(net.step * arrivals[now], (self._steps, 1))
            inputs = Inputs(due, shares[now], np.tile(luck, runs), closed, grid.slowed({last: limits[now]}))
            moves = traffic.advance(inputs, rates)
            metres = net.length[cells, None] * moves.left[cells] + _TINY * grid.desired_speed[cells, None]
            flow[now], speed[now] = moves.left[cells] / INTERVAL_S, metres / (moves.spent[cells] + _TINY)
        return Outcome(Traffic(flow, speed), entry)

    def _inputs(self, day: ObservedDay) -> tuple[Array, Array]:
        """For each interval, the flows at the entrances' origins and the turns' shares."""
        grid, draft, origins, turns = self.grid, self._draft, list(self.grid.origins), list(self.grid.turns)
        arrivals, shares = np.zeros((len(day.speed), len(origins))), np.ones((len(day.speed), len(turns)))
        for number, link in enumerate(draft.links):
            if link.joining:
                arrivals[:, origins.index(link.joining.name)] = day.flows.ramps[:, draft.ramps[link.joining]]
            if link.leaving:
                share = day.flows.ramps[:, draft.ramps[link.leaving]]
                shares[:, turns.index((number, grid.stretches[link.leaving.name][0]))] = share
                shares[:, turns.index((number, number + 1))] = 1 - share
        return arrivals, shares
