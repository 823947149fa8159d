"""How far the fast plant's runs are from SUMO's, as the terms of a sum of squares."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from controller.diagram import Array
from networks.scenarios.macro_fit import MacroFit
from rampmeter.calibrating.macro_replay import WINDOW_S, Outcome, Replay

# Beside one vehicle on a segment in one window. Queues at the meters and occupancies show whether a law
# acts when it did in SUMO.
CORRIDOR_WEIGHT, QUEUE_WEIGHT, OCCUPANCY_WEIGHT, DELAY_WEIGHT = 1.5, 3.0, 500.0, 0.5
# Much of a single run is luck, so its squared misses count for only this share of what those of a mean do.
SINGLE_RUN_SHARE = 0.15


class Misses:
    def __init__(self, replay: Replay) -> None:
        self._replay, road = replay, replay.grid.road
        links = [link for link, own in enumerate(road.links) for _ in own.segment_lengths]
        self._weights = np.repeat([1, QUEUE_WEIGHT], [len(links), len(road.on_ramps)])[:, None]
        places = [*links, *(ramp.link for ramp in road.on_ramps)]
        self._corridors = np.array([np.isin(places, corridor) for corridor in road.corridors], float)
        self.kinds = [
            (replay.control(run), own.capacity_factor != 1, bool(own.incidents))
            for run, own in enumerate(replay.conditions)
        ]
        """Runs of one kind have the same controller and sort of day."""
        self._readings: list[tuple[int, Array]] = []

    def of(
        self, runs: Sequence[int], fits: Sequence[MacroFit], random: np.random.Generator
    ) -> Iterator[Array]:
        """[attempt, term, fit] for each run, and for the mean of each kind. There are two attempts."""
        replay, by_kind, self._readings = self._replay, defaultdict(list), []
        for run in runs:
            outcome, readings = replay.repeat(run, [*fits, *fits], random, 2)
            self._readings.append((run, readings))
            by_kind[self.kinds[run]].append(np.split(self._terms(run, outcome), 2, axis=1))
        stacks = [np.array(own) for own in by_kind.values()]
        sizes = [np.sum(own[..., 0] ** 2, axis=(1, 2)) for own in stacks]
        usual = np.median(np.concatenate(sizes)) + 1e-9
        for own, size in zip(stacks, sizes, strict=True):
            # A kind whose runs scatter widely, as those with incidents do, should not drown the rest.
            own *= np.sqrt(usual / np.mean([usual, *size]))
            yield from np.sqrt(SINGLE_RUN_SHARE) * own
            yield np.sqrt(len(own) - 1) * own.mean(axis=0)

    def occupancy_factors(self, fit: MacroFit) -> dict[str, float]:
        """From the last runs, in which this was the first fit."""
        series = [self._replay.runs[run].result.series for run, _ in self._readings]
        sumo = np.hstack([[own["station_flow"], own["station_occupancy"]] for own in series])
        return self._replay.stations.matched_factors(fit, sumo, np.hstack([own for _, own in self._readings]))

    def _terms(self, run: int, outcome: Outcome) -> Array:
        sumo, comparable = self._replay.sumo, self._replay.comparable[run]
        surplus = outcome.vehicles - sumo.vehicles[..., run, None]
        terms = [
            self._weights * surplus,
            CORRIDOR_WEIGHT * (self._corridors @ surplus),
            OCCUPANCY_WEIGHT * (outcome.occupancy - sumo.occupancy[..., run, None]),
            DELAY_WEIGHT * comparable * (outcome.delay - sumo.delay[run]) / WINDOW_S,
        ]
        return np.vstack([own.reshape(-1, len(outcome.delay)) for own in terms])
