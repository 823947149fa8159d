"""All that a seed brings to the fast plant. No draw depends on what the meters do."""

from collections import Counter
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from itertools import count
from tempfile import TemporaryDirectory

import numpy as np

from controller.diagram import Array
from controller.errors import InputError
from controller.traffic.cells import Inputs, Places
from networks.building.site import build_site
from networks.building.traffic import draw_vehicles
from networks.scenarios.days import Day, DemandSpan, draw_day, is_mixed
from networks.scenarios.demand import Demand
from networks.scenarios.scenario import Scenario
from rampmeter.runs.macro.grid import Grid
from rampmeter.runs.settings import RunSettings


def usual_demand(scenario: Scenario, name: str) -> Demand:
    """Refuses an imported model that the fast plant cannot run."""
    if scenario.sumo is None:
        return scenario.demand.get(name) or next(iter(scenario.demand.values()))
    arrivals = scenario.macro and scenario.macro.arrivals
    if not arrivals or arrivals.flow_veh_h.keys() != set(scenario.origins):
        raise InputError(
            f"{scenario.name}: macro.arrivals does not give the flow at each origin, and the fast plant "
            "cannot read SUMO's files. Run `rampmeter calibrate`, and use the scenario that it writes."
        )
    try:
        TopologicalSorter(dict(enumerate(scenario.successors))).prepare()
    except CycleError:
        raise InputError(f"{scenario.name}: its links form a ring. Use --plant sumo.") from None
    return arrivals


def day_of(scenario: Scenario, settings: RunSettings) -> Day | None:
    """The one that SUMO meets with these settings."""
    if not is_mixed(settings.days):
        return None
    if scenario.sumo is None:
        return draw_day(scenario, settings.seed, DemandSpan.of(usual_demand(scenario, settings.demand)))
    with TemporaryDirectory(prefix="rampmeter-") as folder:
        return build_site(scenario, folder, seed=settings.seed, days=settings.days).day


class Conditions:
    """The vehicles are in the order in which they are due, and SUMO's have the same numbers as names."""

    def __init__(self, grid: Grid, settings: RunSettings) -> None:
        scenario, self._grid, self._seed = grid.scenario, grid, settings.seed
        self.road = grid.road
        self.day = day = day_of(scenario, settings)
        self.speed_factor, self.capacity_factor = (
            (day.speed_factor, day.capacity_factor) if day else (1.0, 1.0)
        )
        usual = usual_demand(scenario, settings.demand)
        self.begin = 0.0 if scenario.sumo is None else 60 * usual.minutes[0]
        self._demand = day.flows(usual) if day else usual
        ways, due, route, _ = draw_vehicles(
            _edges_as_names(scenario), self._demand, settings.demand_scale, settings.seed
        )
        self.routes = [
            [grid.origins[way[0]], *(stretch for name in way for stretch in grid.stretches[name])]
            for way in ways
        ]
        """The stretches of each."""
        order = np.argsort(due, kind="stable")
        self.due, self.route = due[order] - self.begin, route[order]
        self.users = _users(len(grid.network.first), self.routes, self.route)
        """The vehicles that drive along each stretch."""
        origin = np.array([route[0] for route in self.routes])[self.route] - min(grid.origins.values())
        steps = (self.due / grid.network.step).astype(int)
        self.periods = int(steps.max(initial=0)) // grid.steps + 1
        """Until the last vehicle is due."""
        self.arrivals = np.zeros((self.periods * grid.steps, len(grid.origins)))
        np.add.at(self.arrivals, (steps, origin), 1)
        self._shares, taken = self._turns_taken()
        self.turn_flows = taken / (self.periods * grid.road.period)
        """The mean demand for each turn."""
        self.incidents = [*scenario.incidents, *([day.incident] if day and day.incident else [])]

    def inputs(self) -> Iterator[Inputs]:
        """For one period after another, without end."""
        grid, random = self._grid, np.random.default_rng([self._seed, *b"luck"])
        arrivals = self.arrivals.reshape(self.periods, grid.steps, -1)
        blockages = [
            (int(grid.cell_at(np.array(grid.place(one.link, one.position_m)))), one) for one in self.incidents
        ]
        for period in count():
            minute = (self.begin + (period + 0.5) * grid.road.period) / 60
            blocked = {
                (cell, one.lane) for cell, one in blockages if 0 <= minute - one.begin_min < one.duration_min
            }
            closed = np.zeros(len(grid.lanes))
            for cell, lanes in Counter(cell for cell, _ in blocked).items():
                closed[cell] = min(lanes, grid.lanes[cell] - 1) / grid.lanes[cell]
            limits = {
                name: float(self._demand.held(speeds, np.array(60 * minute)))
                for name, speeds in self._demand.slowed_to_km_h.items()
            }
            yield Inputs(
                arrivals=arrivals[period] if period < self.periods else np.zeros_like(arrivals[0]),
                shares=self._shares[min(period, len(self._shares) - 1)],
                luck=random.standard_normal((grid.steps, len(grid.bottlenecks), 1)),
                closed=closed,
                slowed=grid.slowed(limits) if limits else np.ones(0),
            )

    def _turns_taken(self) -> tuple[Array, Array]:
        """[period, turn]: its share of the vehicles that a free road would bring. Also each turn's total."""
        grid, net = self._grid, self._grid.network
        times = np.add.reduceat(grid.free_time, net.first) / self.speed_factor
        periods = self.periods + int(max(times[route].sum() for route in self.routes) / grid.road.period) + 2
        turns = {turn: number for number, turn in enumerate(grid.turns)}
        reaching, turning = np.zeros((len(times), periods)), np.zeros((len(turns), periods))
        time, behind = self.due.copy(), np.full(len(self.due), -1)
        for stretch in grid.driving_order:
            users = self.users[stretch]
            period, came_from = (time[users] / grid.road.period).astype(int), behind[users]
            for source in grid.sources[stretch]:
                turning[turns[source, stretch]] = np.bincount(period[came_from == source], minlength=periods)
            time[users] += times[stretch]
            behind[users] = stretch
            reaching[stretch] = np.bincount((time[users] / grid.road.period).astype(int), minlength=periods)
        reaching = reaching[net.source]
        usual = turning.sum(axis=1, keepdims=True) / np.maximum(reaching.sum(axis=1, keepdims=True), 1)
        return np.where(reaching > 0, turning / np.maximum(reaching, 1), usual).T.copy(), turning.sum(axis=1)


def _users(stretches: int, routes: list[list[int]], route: Places) -> list[Places]:
    by_route = np.split(
        np.argsort(route, kind="stable"), np.cumsum(np.bincount(route, minlength=len(routes)))
    )
    groups = [[by_route[-1]] for _ in range(stretches)]  # the last part is empty
    for way, vehicles in zip(routes, by_route, strict=False):
        for stretch in way:
            groups[stretch].append(vehicles)
    return [np.sort(np.concatenate(own), kind="stable") for own in groups]


def _edges_as_names(scenario: Scenario) -> Scenario:
    """So that a route lists links and ramps."""
    return scenario.model_copy(
        update={
            table: [part.model_copy(update={"edges": [part.name]}) for part in getattr(scenario, table)]
            for table in ("links", "on_ramps", "off_ramps")
        }
    )
