"""Totals each station and exit from its working loops, and fills the gaps from other lanes and stations."""

from dataclasses import dataclass

import numpy as np

from controller.counting_sites import CountingSites, ratio
from controller.diagram import Array
from controller.loop_faults import DeadLoops, Mask, Silence
from controller.road import Road

CONDEMNED = 0.95
LANE_MEMORY_S = 600.0
# Before it has been seen, a lane's use counts as this many vehicles' evidence.
THROUGH_LANE_VEH, AUXILIARY_LANE_VEH = 10.0, 1.0
USUAL_MEMORY_S = 180.0
# The share of an unseen station's last occupancy that it keeps each period. The rest is its neighbours'.
PERSISTENCE = 0.4


@dataclass(frozen=True)
class Totals:
    """For each site, over all its lanes."""

    count: Array
    occupancy: Array
    guessed: Array
    """The share of the total that no loop measured."""
    seen: Mask
    """Whether any loop there saw traffic."""


class SiteRepair:
    def __init__(self, road: Road, sites: CountingSites) -> None:
        self._sites, self._dead = sites, DeadLoops(sites, road.period)
        self._lane_fade = np.exp(-road.period / LANE_MEMORY_S)
        self._usual_gain = road.period / (road.period + USUAL_MEMORY_S)
        self._first_use = np.full(road.loop_count, THROUGH_LANE_VEH)
        for station, lanes in zip(road.stations, sites.lanes, strict=True):
            self._first_use[list(station.loops[:-lanes])] = AUXILIARY_LANE_VEH
        self._use = self._first_use.copy()
        self._mainline = sites.loops.sum(axis=0) > sites.loops[sites.meters].sum(axis=0)
        self._neighbours = sites.feeders + sites.feeders.T
        self._neighbours[:, sites.stations.stop :] = 0
        # A station at the road's start has only the next to go by.
        self._predictors = np.where(sites.feeders.any(axis=1)[:, None], sites.feeders, self._neighbours)
        self._same_lane = np.zeros((road.loop_count,) * 2)
        for one, other in np.argwhere(self._neighbours[sites.stations]):
            # Lanes come and go on the right, and the loops are listed from there.
            for pair in zip(road.stations[one].loops[::-1], road.stations[other].loops[::-1], strict=False):
                self._same_lane[pair] = sites.lanes[[one, other]].min() > 1
        self._usual, self._last = np.zeros((2, 2, len(sites.loops)))
        self._blind, self._periods = np.zeros(len(sites.loops)), 0
        self._density_per_occupancy = 1 / road.vehicle_length
        self.trusted = np.ones(road.loop_count, bool)

    def update(
        self, count: Array, occupancy: Array, usable: Mask, stuck: Mask, passages: Array
    ) -> tuple[Totals, Totals]:
        """Returns totals that replace only the loops proven bad, and totals that also weigh the doubtful."""
        loops, sites = self._sites.loops, self._sites
        values = np.where(usable, [count, occupancy], 0)
        active = values.any(axis=0)
        silent = usable & ~active & self._mainline
        self._dead.clear(active)
        share = ratio(self._use, loops @ self._use @ loops)
        totals = self._totals(values, share, usable & (self._dead.chance < CONDEMNED), passages)

        moving = loops @ (share * active)
        whole = ratio(loops @ values[0], moving, self._predictors @ totals.count)
        silence = Silence(
            expected=silent * share * (whole @ loops),
            filled=silent * (self._dead.chance >= CONDEMNED) * share * (totals.count @ loops),
            companions=(2 * (moving == 0) * (loops @ silent - 1)) @ loops + 1.5 * self._same_lane @ silent,
            failed=float(np.mean(stuck | (self._dead.chance >= CONDEMNED))),
        )
        density = totals.occupancy[sites.stations] * self._density_per_occupancy
        self._dead.weigh(silence, totals.count, totals.guessed, density)
        self.trusted = usable & (self._dead.chance < CONDEMNED)
        proven = self._totals(values, share, self.trusted, passages)
        weighed = self._totals(values, share, self.trusted * (1 - self._dead.chance), passages)
        self._learn_lane_use(values[0], share, self.trusted & (self._dead.chance < 0.1))
        self._last = np.array([weighed.count, weighed.occupancy])
        self._blind = ~weighed.seen * weighed.guessed
        return proven, weighed

    def follow(self, filtered: Array) -> None:
        """Takes in the filter's counts, which are much of what a site with no working loop has to go by."""
        around = self._last @ self._neighbours.T
        count = (3 * filtered + self._predictors @ self._last[0]) / 4
        guess = np.array([count, ratio((count + 1) * around[1], around[0] + 1)])
        values = self._last + self._blind * (guess - self._last)
        self._periods += 1
        self._usual += max(self._usual_gain, 2 / (self._periods + 1)) * (values - self._usual)

    def _totals(self, values: Array, share: Array, trust: Array | Mask, passages: Array) -> Totals:
        loops, sites = self._sites.loops, self._sites
        guessed = np.minimum(loops @ (share * (1 - trust)), 1)
        seen = loops @ (trust * values.any(axis=0)) > 0
        guessed[loops @ trust == 0] = 1
        totals = ratio(values * trust @ loops.T, 1 - guessed)
        if (guessed[~seen] > 0).any():
            known = seen | (guessed < 0.5)
            trend = ratio(totals * known @ self._neighbours.T, self._usual * known @ self._neighbours.T, 1)
            guess = self._usual * np.minimum(trend, 3)
            guess[1] += PERSISTENCE * (self._last[1] - guess[1])
            totals = np.where(seen, totals, guessed * guess)
        totals[0, sites.meters] = passages
        totals[1] = np.minimum(totals[1], sites.loop_counts)
        return Totals(totals[0], totals[1], guessed, seen)

    def _learn_lane_use(self, count: Array, share: Array, sure: Mask) -> None:
        loops = self._sites.loops
        whole = ratio(loops @ (count * sure), loops @ (share * sure)) @ loops
        seen = np.where(sure, count, share * whole)
        self._use = self._lane_fade * self._use + seen + (1 - self._lane_fade) * self._first_use
