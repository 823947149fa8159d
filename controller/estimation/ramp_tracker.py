"""Follows each ramp's arrivals, queue and releases. Any two of its three detectors give the third.

A road has few ramps, so plain numbers are several times quicker here than arrays.
"""

import math

import numpy as np

from controller.diagram import Array
from controller.estimation.loop_health import Mask
from controller.estimation.settings import DEFAULTS, RampSettings
from controller.interface import Readings
from controller.road import OnRamp, Road

Loops = tuple[list[float], list[float], list[bool]]
"""Every loop's count and occupancy, and whether they are usable."""


class _End:
    """A ramp's entry loops, or its passage loops."""

    def __init__(self, loops: tuple[int, ...]) -> None:
        self._loops = loops
        self._unseen = dict.fromkeys(loops, 0.0)
        self._dead: set[int] = set()
        self._silent: list[int] = []
        self.read = self.occupancy = self.count = self.variance = self.usual = 0.0
        self.working, self.active, self.measured = len(loops), False, True

    def take(self, loops: Loops) -> None:
        counts, occupancies, usable = loops
        self.read = self.occupancy = 0.0
        self.working, self._silent = 0, []
        for loop in self._loops:
            if not usable[loop]:
                self._unseen[loop] *= 0.9
            elif counts[loop] > 0 or occupancies[loop] > 0:
                self.read += counts[loop]
                self.occupancy += occupancies[loop]
                self.working += 1
                self._unseen[loop] = 0.0
                self._dead.discard(loop)
            else:
                self._silent.append(loop)
        self.active = self.working > 0

    @property
    def latest(self) -> float:
        return self.read if self.measured else self.count

    def judge(self, unseen: float, allowed: float) -> None:
        """A silent loop is dead once the other detectors show that vehicles must have passed it."""
        for loop in self._silent:
            self._unseen[loop] = max(0.9 * self._unseen[loop] + (0 if math.isnan(unseen) else unseen), 0)
            if self._unseen[loop] > allowed + self.read:
                self._dead.add(loop)
            self.working += loop not in self._dead
        self.measured = self.working == len(self._loops)
        self.count = self.read if self.measured else max(self.usual, self.read)
        self.variance = 0.0 if self.measured else 2 + self.usual


class _Ramp:
    def __init__(self, ramp: OnRamp, period: float, settings: RampSettings) -> None:
        self._settings, self._storage = settings, ramp.storage
        self._least, self._most = period * ramp.min_rate, period * ramp.max_rate
        self._turnovers = period / max(ramp.storage_time, 1)
        self.entry, self.passage = _End(ramp.entry_loops), _End(ramp.passage_loops)
        self.reading = self.before = math.nan
        """The queue detector's: now, and a period ago."""
        self.queue = self.entry_occupancy = 0.0

    def take(self, loops: Loops, reading: float, merge_flowing: bool) -> None:
        settings, entry, passage = self._settings, self.entry, self.passage
        entry.take(loops)
        passage.take(loops)
        self.before, self.reading = self.reading, reading if 0 <= reading < math.inf else math.nan
        growth = self.reading - self.before
        arrived, left = passage.latest + growth - entry.read, entry.latest - growth - passage.read
        if merge_flowing and not (entry.active or passage.active):
            # With both ends silent, a meter still lets its least rate into a freeway that is moving.
            left += min(self._least, self.reading, self.before)
        allowed = settings.unseen_veh + settings.unseen_queue_share * self.queue
        # A ramp stays full only while it is fed, however little its meter lets out.
        entry.judge(arrived, settings.unseen_veh if self._filled > settings.filled_share[0] else allowed)
        passage.judge(left, allowed)

    @property
    def _filled(self) -> float:
        """The share of the storage that the queue reaches over. The faster it moves, the wider its gaps."""
        moving = min(self.passage.usual / self._most, 1)
        return self.queue / (self._storage * max(1 - self._settings.moving_gaps * moving, 0.1))

    def reconcile(self, noise: float) -> None:
        """Shares the gap between the counted queue and the queue detector's among whatever is unsure."""
        settings, entry, passage = self._settings, self.entry, self.passage
        counted, read = self.queue + entry.count - passage.count, not math.isnan(self.reading)
        if read:
            read_variance = 2 * noise * max(counted, self.queue) ** 2
            drift = 1 + 2 * noise * (entry.count**2 + passage.count**2)
            gain = min(
                max(math.sqrt(drift / (drift + read_variance)), settings.least_queue_gain),
                settings.queue_gain,
            )
            if entry.variance or passage.variance:
                unsure = entry.variance + passage.variance + 1 + read_variance
                for end, gap in ((entry, self.reading - counted), (passage, counted - self.reading)):
                    end.count = max(end.count + gap * end.variance / unsure, 0.0)
                    end.variance *= 1 - end.variance / unsure
            counted = max(self.queue + entry.count - passage.count, 0.0)
            counted += gain * (self.reading - counted)
        self.queue = max(counted, 0.0)
        entry.usual += settings.arrivals_following * (entry.count - entry.usual)
        passage.usual += settings.releases_following * (passage.count - passage.usual)
        if entry.working:
            self.entry_occupancy = entry.occupancy / entry.working
        elif read:
            self.entry_occupancy = float(
                np.interp(self._filled, settings.filled_share, settings.filled_occupancy)
            )

    def follow(self, merged: float) -> None:
        settings, entry, passage = self._settings, self.entry, self.passage
        if entry.measured or passage.measured or math.isnan(self.reading):
            return
        # So few vehicles that none need be waiting are driving through, and that shows their flow.
        driving = self._turnovers * self.queue
        flow = max(merged, 0.8 * driving if driving < self._most else self._least)
        entry.usual += settings.arrivals_following * (flow - entry.usual)
        passage.usual += settings.releases_following * (flow - passage.usual)


class RampTracker:
    """Arrays with two rows hold the entry loops' values, then the passage loops'."""

    def __init__(self, road: Road, settings: RampSettings = DEFAULTS.ramps) -> None:
        self._settings, self._fade = settings, math.exp(-road.period / settings.noise_memory_s)
        self._ramps = [_Ramp(ramp, road.period, settings) for ramp in road.on_ramps]
        self._excess, self._evidence = 3e3 * settings.first_count_noise**2, 3e3
        self.proven_noise = 0.0
        """The most that `count_noise` has been shown to be, beyond chance."""
        self._report()

    @property
    def count_noise(self) -> float:
        """The relative variance of a count, learnt from how far the ramps' books fail to balance."""
        return max(self._excess / self._evidence, 0.0)

    @property
    def measured(self) -> Mask:
        return np.array([[one.entry.measured, one.passage.measured] for one in self._ramps], bool).T

    def update(self, readings: Readings, usable: Mask, merge_flowing: Mask) -> None:
        loops = readings.count.tolist(), readings.occupancy.tolist(), usable.tolist()
        for ramp, queue, flowing in zip(
            self._ramps, readings.queue.tolist(), merge_flowing.tolist(), strict=True
        ):
            ramp.take(loops, queue, flowing)
        self._learn_noise()
        noise = self.count_noise if self.proven_noise else 0.0
        for ramp in self._ramps:
            ramp.reconcile(noise)
        self._report()

    def follow(self, merged: Array) -> None:
        """A ramp with no loop left takes its flow from what the freeway gained."""
        for ramp, count in zip(self._ramps, merged.tolist(), strict=True):
            ramp.follow(count)

    def _report(self) -> None:
        rows = [
            (
                one.entry.count,
                one.passage.count,
                one.entry.variance,
                one.passage.variance,
                one.queue,
                one.entry_occupancy,
            )
            for one in self._ramps
        ]
        table = np.array(rows, float).reshape(-1, 6).T.copy()
        self.counts, self.variance, self.queue, self.entry_occupancy = (
            table[:2],
            table[2:4],
            table[4],
            table[5],
        )

    def _learn_noise(self) -> None:
        usual, noise = self._settings.balance_variance, max(self.count_noise, 0.03**2)
        excess = evidence = 0.0
        for ramp in self._ramps:
            entry, passage = ramp.entry, ramp.passage
            gap = ramp.reading - ramp.before - entry.read + passage.read
            if entry.measured and passage.measured and entry.read and passage.read and math.isfinite(gap):
                size = entry.read**2 + passage.read**2 + ramp.reading**2 + ramp.before**2
                expected = usual + noise * size
                excess += size / expected**2 * (min(gap**2, 12 * expected) - usual)
                evidence += (size / expected) ** 2
        if evidence:
            self._excess, self._evidence = (
                self._fade * self._excess + excess,
                self._fade * self._evidence + evidence,
            )
            self.proven_noise = max(self.proven_noise, self.count_noise - 2 / self._evidence**0.5)
