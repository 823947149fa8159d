"""Finds loops that repeat themselves, or that read a full stop or an empty road while traffic passes."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controller.diagram import Array
from controller.estimation.counting_points import CountingPoints, padded
from controller.estimation.settings import DEFAULTS, HealthSettings
from controller.interface import Readings
from controller.road import Road

Mask = NDArray[np.bool_]


class StuckLoops:
    def __init__(self, loop_count: int, settings: HealthSettings = DEFAULTS.health) -> None:
        self._settings = settings
        self._count, self._occupancy, self._speed = np.full((3, loop_count), np.nan)
        self._repeated = np.zeros(loop_count)

    def update(self, readings: Readings, sent: Mask) -> Mask:
        settings, count = self._settings, readings.count
        same = readings.occupancy == self._occupancy
        busy = sent & (count > 0)
        speed = np.fmax(readings.speed, 0.0)
        same &= (count == self._count) & (speed == self._speed)
        self._repeated[sent & ~same] = 0
        same &= busy
        if np.count_nonzero(same):
            # When nearly every loop repeats, it is the traffic that is steady.
            watched = busy & (self._repeated < settings.repeated_veh)
            if np.count_nonzero(same & watched) <= 0.8 * np.count_nonzero(watched):
                self._repeated[same] += count[same]
        np.putmask(self._count, sent, count)
        np.putmask(self._occupancy, sent, readings.occupancy)
        np.putmask(self._speed, sent, speed)
        return self._repeated >= settings.repeated_veh


class CoveredLoops:
    """Finds loops that are stuck on. A standing queue reads the same, but stops the loops near it too."""

    def __init__(
        self, road: Road, points: CountingPoints, settings: HealthSettings = DEFAULTS.health
    ) -> None:
        self._settings = settings
        # Witnesses are the other lanes; on a single lane, the next stations; on a ramp, its other loops.
        near = [set(loops) if len(loops) > 1 else set() for loops in points.groups]
        for point, station, _ in points.beside:
            if len(points.groups[point]) == 1:
                near[point].update(points.groups[station])
        self._witnesses = {loop: near[point] for point, loops in enumerate(points.groups) for loop in loops}
        for ramp in road.on_ramps:
            own = ramp.entry_loops + ramp.passage_loops + ramp.bypass_loops
            self._witnesses |= {loop: set(own) for loop in own}
        self._occupancy_before = np.zeros(road.loop_count)
        self._passed: dict[int, float] = {}
        """For each covered loop, the vehicles that have since crossed one near it."""

    def update(self, readings: Readings, usable: Mask) -> Mask:
        settings, before = self._settings, self._occupancy_before
        covered = usable & (readings.occupancy > 0.99) & (readings.count == 0)
        free, stuck = usable ^ covered, np.zeros(len(usable), bool)
        np.putmask(before, free, readings.occupancy)
        self._passed = {loop: passed for loop, passed in self._passed.items() if not free[loop]}
        for loop in covered.nonzero()[0].tolist():
            passed = self._passed.get(loop, 0.0)
            if passed < max(settings.passing_veh, settings.passing_queue_veh):
                witnesses = [other for other in self._witnesses.get(loop, ()) if free[other]]
                if passed < settings.passing_veh:
                    # A queue in the lanes beside it explains a covered loop as well as one in its own.
                    before[loop] = max(before[other] for other in (loop, *witnesses))
                self._passed[loop] = passed + max((readings.count[other] for other in witnesses), default=0)
        for loop, passed in self._passed.items():
            slowed = before[loop] > settings.queued_occupancy
            stuck[loop] = passed >= (settings.passing_queue_veh if slowed else settings.passing_veh)
        return stuck


@dataclass(frozen=True)
class Silence:
    """One period's loops that read an empty road."""

    expected: Array
    """What each would have counted if its lane were in use."""
    filled: Array
    """What the points' counts already hold in its place."""
    part: Array
    """Its own share of those two. A deserted point's loops are judged together, on its whole count."""
    companions: Array
    """How many loops that an empty road would silence with it are silent too."""
    in_line: Mask
    """Whether its lane alone is silent, here and at a station beside it."""
    failed: float
    """The share of all loops that are known to be stuck or dead."""


class DeadLoops:
    """Weighs each silence: do the vehicles that the loop should have counted show at the points around it?"""

    def __init__(
        self, sites: CountingPoints, period: float, settings: HealthSettings = DEFAULTS.health
    ) -> None:
        self._settings, points = settings, sites
        self._points, self._fade = points, np.exp(-period / settings.evidence_memory_s)
        self._ways, size = abs(points.balance), points.loops.shape[1]
        # A loop borders at most two zones, so arrays with two rows hold what each of them says of it.
        bordered: list[list[int]] = [[] for _ in range(size)]
        for way, (_, point, _) in enumerate(points.ways):
            for loop in points.groups[point]:
                bordered[loop].append(way)
        ways = padded(bordered, -1)
        self._zones = np.array([zone for zone, _, _ in points.ways] + [-1])[ways]
        self._side = np.array([side for _, _, side in points.ways] + [0.0])[ways]
        self._borders = np.abs(self._side)
        # A last zone, which stays empty, stands for none.
        self._room = settings.packed_density * np.append(points.storage.dot(points.lanes), 0)[self._zones]
        self._period_sums = np.zeros((3, points.zone_count + 1))
        self._missed = np.zeros(size)
        self._deficit, self._slack, self._fullest = np.zeros((3, *self._side.shape))
        self._stored = np.zeros(points.zone_count)
        self.chance = np.zeros(len(self._missed))
        """That each loop is dead."""

    @property
    def undecided(self) -> Mask:
        """Silent for longer than chance explains, and not yet shown to be on an empty lane."""
        settings, missed = self._settings, self._missed
        on_trial = (missed < settings.trial_veh) | (self.chance > settings.acquitted)
        return (missed > settings.chance_veh) & on_trial

    def clear(self, active: Mask) -> None:
        self._missed[active] = self.chance[active] = 0

    def weigh(self, silence: Silence, count: Array, guessed: Array, density: Array) -> None:
        """`count` is each point's, of which the share `guessed` was filled in."""
        settings, points = self._settings, self._points
        expected, filled = silence.expected, silence.filled
        before = self._stored
        self.store(density)
        # Evidence is kept only for loops that have been missing vehicles since they were last cleared.
        kept = self._fade * np.sign(self._missed)
        self._missed = self._fade * self._missed + expected
        # Two dead loops in one lane balance the zone between them, just as an empty lane does.
        doubt = np.maximum(np.maximum(self.chance, 0.5 * silence.in_line) * expected - filled, 0.0)
        unsure = (settings.guess_error * guessed + settings.throughput_error / 2) * count
        sums = self._period_sums
        sums[0, :-1] = points.balance.dot(count) + before - self._stored
        sums[1, :-1] = self._ways.dot(unsure + points.loops.dot(silence.part * doubt))
        sums[2, :-1] = np.maximum(self._stored, before)
        zones, silent = sums.take(self._zones, axis=1), np.sign(expected)
        zones *= silent
        self._deficit = kept * self._deficit + (silent * filled - self._side * zones[0])
        self._slack = kept * self._slack + (zones[1] - silent * (doubt + settings.guess_error * filled))
        self._fullest = np.maximum(kept * self._fullest, zones[2])
        self.chance = self._judge(silence)

    def store(self, density: Array) -> None:
        """All that there is to note of a period in which no loop is under suspicion."""
        self._stored = self._points.storage.dot(density)

    @property
    def suspects(self) -> int:
        return int(np.count_nonzero(self._missed))

    def _judge(self, silence: Silence) -> Array:
        settings, missed = self._settings, self._missed
        variance = 4.0 + np.square(settings.storage_error * self._fullest) + np.square(self._slack)
        shown = np.minimum(np.maximum(self._deficit, 0.0), missed)
        most = np.where(
            shown > self._room, settings.zone_odds[1] + settings.overfull_odds, settings.zone_odds[1]
        )
        zones = np.minimum(
            np.maximum((shown - 0.5 * missed) * missed / variance, settings.zone_odds[0]), most
        )
        failing = settings.failing_odds * min(silence.failed / settings.failing_share, 1)
        odds = np.minimum(
            settings.first_odds + failing / 2 + 2.0 * np.log1p(missed), settings.silence_odds + failing
        )
        odds += np.add.reduce(self._borders * zones)
        odds += settings.odds_for_each_companion * np.minimum(silence.companions, 3.0)
        return (missed > 1.0) / (1.0 + np.exp(-odds))
