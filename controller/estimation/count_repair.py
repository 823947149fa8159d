"""Totals each station and exit from its working loops, and fills the gaps from other lanes and stations."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from controller.diagram import Array
from controller.estimation.counting_points import CountingPoints, Entries, ratio
from controller.estimation.loop_health import DeadLoops, Mask, Silence
from controller.estimation.settings import DEFAULTS, HealthSettings, RepairSettings
from controller.road import Road


@dataclass(frozen=True)
class Totals:
    """For each point, over all its lanes."""

    count: Array
    occupancy: Array
    guessed: Array
    """The share of the total that no loop measured."""
    lost: Array
    """The part of that share whose loops have almost surely failed."""
    seen: Mask
    """Whether its working loops saw traffic, and are enough to tell the total."""


def _entry_predictors(points: CountingPoints) -> Entries:
    """A station at a road's start has only the next to go by, less what else feeds that one."""
    feeders: dict[int, Entries] = defaultdict(list)
    for entry in points.feeding:
        feeders[entry[0]].append(entry)
    return [
        (point, *((after, share) if other == point else (other, -share * part)))
        for after, point, share in points.feeding
        if point not in feeders and max(after, point) < points.stations.stop
        for _, other, part in feeders[after]
    ]


class CountRepair:
    def __init__(
        self,
        road: Road,
        sites: CountingPoints,
        settings: RepairSettings = DEFAULTS.repair,
        health: HealthSettings = DEFAULTS.health,
    ) -> None:
        self._settings, points = settings, sites
        self._points, self._dead = points, DeadLoops(points, road.period, health)
        self._lane_fade = np.exp(-road.period / settings.lane_memory_s)
        self._usual_gain = road.period / (road.period + settings.usual_memory_s)
        self._first_use = np.full(road.loop_count, settings.through_lane_veh)
        for station, lanes in zip(road.stations, points.lanes, strict=True):
            self._first_use[list(station.loops[:-lanes])] = settings.auxiliary_lane_veh
        self._use = self._first_use.copy()
        size = len(points.groups)
        judged = np.ones(size)
        judged[points.meters] = 0
        self._mainline = points.spread.dot(judged) > 0
        self._predictors = points.matrix(points.feeding + _entry_predictors(points), size, size)
        # Lanes come and go on the right, and the loops are listed from there.
        in_line = {
            pair
            for one, other, _ in points.beside
            if one < len(road.stations) and min(points.lanes[one], points.lanes[other]) > 1
            for pair in zip(points.groups[one][::-1], points.groups[other][::-1], strict=False)
        }
        self._same_lane = points.matrix([(*pair, 1) for pair in in_line], road.loop_count, road.loop_count)
        self._usual_count, self._usual_occupancy, self._blind = np.zeros((3, size))
        self._last = Totals(self._blind, self._blind, self._blind, self._blind, self._blind > 0)
        self._periods, self._vehicle_length = 0, road.vehicle_length
        self._renewed_use = (1 - self._lane_fade) * self._first_use
        self.trusted = np.ones(road.loop_count, bool)

    def update(
        self, count: Array, occupancy: Array, usable: Mask, stuck: Mask, passages: Array
    ) -> tuple[Totals, Totals]:
        """Returns totals that replace only the loops proven bad, and totals that also weigh the doubtful."""
        settings, points, dead = self._settings, self._points, self._dead
        count, occupancy = np.where(usable, count, 0.0), np.where(usable, occupancy, 0.0)
        active = count + occupancy > 0.0
        if dead.suspects:
            self._use[active & (dead.chance > 0.2)] *= settings.returning_use
            dead.clear(active)
        share = self._use * points.spread.dot(1.0 / points.loops.dot(self._use))
        # Only silent loops are doubted, and they add nothing, so these sums hold whatever is trusted.
        sums = points.loops.dot(count), points.loops.dot(occupancy)
        silent, sure = (usable ^ active) & self._mainline, usable
        condemned = dead.chance >= settings.condemned
        self.trusted = usable & ~condemned
        proven = weighed = self._totals(sums, share, self.trusted, passages)
        density = proven.occupancy[points.stations] / self._vehicle_length
        if np.count_nonzero(silent) or dead.suspects:
            silence = self._silence(sums[0], share, active, silent, condemned, stuck, proven)
            dead.weigh(silence, proven.count, proven.guessed, density)
            before, self.trusted = self.trusted, usable & (dead.chance < settings.condemned)
            doubted = self.trusted & (dead.chance >= settings.doubted)
            if np.count_nonzero(self.trusted ^ before):
                proven = weighed = self._totals(sums, share, self.trusted, passages)
            if np.count_nonzero(doubted):
                weighed = self._totals(sums, share, self.trusted - doubted * dead.chance, passages)
            sure = usable & ~dead.undecided
        else:
            dead.store(density)
        self._learn_lane_use(count, share, sure)
        self._last, self._blind = weighed, np.where(weighed.seen, 0.0, weighed.guessed)
        return proven, weighed

    def follow(self, filtered: Array) -> None:
        """Takes in the filter's counts, which are much of what a point with no working loop has to go by."""
        count, occupancy, neighbours = self._last.count, self._last.occupancy, self._points.neighbours
        if np.count_nonzero(self._blind):
            guess = 0.75 * filtered + 0.25 * np.maximum(self._predictors.dot(count), 0.0)
            covered = (guess + 1.0) * neighbours.dot(occupancy) / (neighbours.dot(count) + 1.0)
            count = count + self._blind * (guess - count)
            occupancy = occupancy + self._blind * (covered - occupancy)
        self._periods += 1
        gain = max(self._usual_gain, 2 / (self._periods + 1))
        self._usual_count += gain * (count - self._usual_count)
        self._usual_occupancy += gain * (occupancy - self._usual_occupancy)

    def _silence(
        self,
        count: Array,
        share: Array,
        active: Mask,
        silent: Mask,
        condemned: Mask,
        stuck: Mask,
        totals: Totals,
    ) -> Silence:
        settings, total, spread = self._settings, self._points.loops.dot, self._points.spread.dot
        quiet = silent.astype(float)
        moving, own, along = total(share * active), share * quiet, self._same_lane.dot(quiet)
        whole = np.maximum(self._predictors.dot(totals.count), 0.0)
        np.divide(count, moving, out=whole, where=moving >= max(settings.telling_share, 1e-9))
        filled = own * condemned * spread(totals.count)
        judged, part, companions, in_line = own, quiet, settings.along_weight * along, along > 0.0
        deserted = silent & (spread(moving) == 0.0)
        if np.count_nonzero(deserted):
            judged = np.where(deserted, spread(total(own)), own)
            filled = np.where(deserted, spread(total(filled)), filled)
            part = ratio(share, judged)
            companions += settings.across_weight * deserted * (spread(total(quiet)) - 1.0)
            in_line &= ~deserted
        failed = np.count_nonzero(stuck | condemned) / len(stuck)
        return Silence(judged * spread(whole), filled, part, companions, in_line, failed)

    def _totals(
        self, sums: tuple[Array, Array], share: Array, trust: Array | Mask, passages: Array
    ) -> Totals:
        settings, points = self._settings, self._points
        (count, occupancy), total = sums, points.loops.dot
        seen, proven = count + occupancy > 0.0, trust.dtype == bool
        if proven and np.count_nonzero(trust) == len(trust):
            count, guessed = count.copy(), np.zeros(len(count))
            lost = guessed
        else:
            working = total(share * trust)
            # Rounding must not leave a whole point with a share that is guessed, nor a lost one without.
            guessed = np.where(working > 0.0, total(share * (1.0 - trust)), 1.0)
            lost = guessed if proven else total(share * (trust <= 1 - settings.condemned))
            seen &= working > settings.telling_share
            known = np.maximum(1.0 - guessed, 1e-9)
            count, occupancy = count / known, occupancy / known
            if np.count_nonzero(guessed[~seen]):
                telling = (seen | (guessed < 0.5)).astype(float)
                counts = self._as_usual(count, self._usual_count, telling)
                covered = self._as_usual(occupancy, self._usual_occupancy, telling)
                covered += settings.persistence * (self._last.occupancy - covered)
                count = np.where(seen, count, sums[0] + guessed * counts)
                occupancy = np.where(seen, occupancy, sums[1] + guessed * covered)
        count[points.meters] = passages
        return Totals(count, np.minimum(occupancy, points.loop_counts), guessed, lost, seen)

    def _as_usual(self, values: Array, usual: Array, telling: Array) -> Array:
        """Each point's usual value, changed as its telling neighbours' have."""
        around = self._points.neighbours.dot
        return usual * np.minimum((around(values * telling) + 1e-12) / (around(usual * telling) + 1e-12), 3.0)

    def _learn_lane_use(self, count: Array, share: Array, sure: Mask) -> None:
        points = self._points
        if np.count_nonzero(sure) < len(sure):
            whole = points.loops.dot(count * sure) / (points.loops.dot(share * sure) + 1e-12)
            count = np.where(sure, count, share * points.spread.dot(whole))
        self._use = self._lane_fade * self._use + count + self._renewed_use
