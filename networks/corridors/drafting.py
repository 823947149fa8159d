"""Writes what was observed as a scenario's tables."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from controller.diagram import Array
from networks.corridors.balancing import Flows
from networks.corridors.layout import PlannedLink, plan_links
from networks.corridors.measurements import INTERVAL_S, SPEED, clock
from networks.corridors.observations import USUAL, Observations, ObservedDay
from networks.corridors.queues import queued
from networks.corridors.series import LONGEST_GAP_S, bridged, mean, smoothed
from networks.corridors.stretch import Ramp
from networks.scenarios.day_odds import DayOdds
from networks.scenarios.demand import MAX_FLOW_VEH_H

# A third fewer steps than usual. No headway may be shorter.
STEP_S = 0.75
# Their speed is the limit, and they change lanes readily, so that a link's headway decides what it carries.
CAR = {"speedFactor": 1, "speedDev": 0.04, "lcAssertive": 2.6, "stepping": STEP_S / 2}
FLOWING_SHARE, NEVER_FREE_SHARE = 0.85, 0.75
SPEED_AT_LIMIT = 0.93
"""What these drivers keep of a limit in heavy traffic."""
OWN_SPEED_WEIGHT = 0.75
"""The rest is the whole road's, since loops are poorly calibrated and a sudden lower limit starts queues."""
RAMP_LANE_VEH_H = 1500
STORAGE_M, INSERTED_WITHIN_M = 300, 100
DECELERATION_M_PER_VEH_H, DECELERATION_RANGE_M = 0.4, (200, 1500)
ENTRANCE = {"length_m": 300, "speed_limit_km_h": 80}
LEAST_DAYS_FOR_SPREAD = 3


class Draft:
    """All of a scenario that needs no search."""

    def __init__(self, seen: Observations) -> None:
        self.seen, self.links = seen, plan_links(seen.stretch)
        self.limits_km_h = self._speed_limits()
        self.ramps = {ramp: number for number, ramp in enumerate(seen.stretch.ramps)}
        self.link_flows = np.array([self._link_flows(day.flows) for day in seen.fitted.values()])
        """[fitted day, interval, link], smoothed, as if no vehicle were held up."""

    def table(self, name: str, demands: Mapping[str, dict[str, Any]]) -> dict[str, Any]:
        seen, stretch = self.seen, self.seen.stretch
        links = [self._link(number) for number in range(len(self.links))]
        links[0]["inserted_within_m"], links[-1]["to"] = INSERTED_WITHIN_M, {}
        on_ramps, off_ramps = [], []
        for number, link in enumerate(self.links):
            if (ramp := link.joining) and stretch.is_metered(ramp):
                on_ramps.append(self._on_ramp(ramp, link))
            elif ramp:
                links.append(
                    {"name": ramp.name, **ENTRANCE, "lanes": self._lanes(ramp), "to": {link.name: 1}}
                )
            if ramp := link.leaving:
                shares = np.array([day.flows.ramps[:, self.ramps[ramp]] for day in seen.fitted.values()])
                off_ramps.append(_off_ramp(ramp, link, shares, self.link_flows[..., number]))
        first, last = stretch.stations[0], stretch.stations[-1]
        return {
            "name": name,
            "description": f"From station {first.name} to {last.name}, {seen.hours}, made from detector data",
            "step_s": STEP_S,
            "drivers": {"preset": "us-freeway", "car": dict(CAR)},
            "links": links,
            "on_ramps": on_ramps,
            "off_ramps": off_ramps,
            "days": self.day_spreads(),
            "demand": dict(demands),
        }

    def slowed_to(self, day: ObservedDay) -> Array:
        """The last link's limit in km/h, which a queue from downstream lowers."""
        limit = self.limits_km_h[-1]
        speed = np.nan_to_num(bridged(day.speed[:, -1:], LONGEST_GAP_S), nan=limit / 3.6)
        slowed = np.clip(np.round(3.6 * speed[:, 0] / SPEED_AT_LIMIT), 10, limit)
        return np.where(queued(speed, self.seen.queue_speed)[:, 0], slowed, limit)

    def day_spreads(self) -> dict[str, float]:
        """Between the dates that are like those fitted, as weekdays or weekends. Few dates give none."""
        seen = self.seen
        kinds = {day.weekday() < 5 for day in seen.fitted}
        days = [seen.days[str(day)].flows for day in seen.dates if (day.weekday() < 5) in kinds]
        if len(days) < LEAST_DAYS_FOR_SPREAD:
            return {}
        inflow = np.array([day.entry + day.ramps @ (seen.stretch.signs > 0) for day in days])
        totals = inflow.sum(axis=1)
        middles = INTERVAL_S / 60 * inflow @ np.arange(inflow.shape[1]) / totals
        spreads = {"demand_std": totals.std(ddof=1) / totals.mean(), "shift_std_min": middles.std(ddof=1)}
        return {
            key: round(min(float(value), DayOdds.model_fields[key].metadata[1].le), 3)
            for key, value in spreads.items()
        }

    def _speed_limits(self) -> Array:
        seen, columns = self.seen, self.seen.stretch.columns
        all_day = np.concatenate([seen.data.days[day][SPEED][:, columns] for day in seen.fitted])
        speeds = np.concatenate([seen.days[str(day)].speed for day in seen.fitted])
        fastest = np.nanquantile(all_day, 0.9, axis=0)
        free = mean(np.where(speeds > FLOWING_SHARE * fastest, speeds, np.nan))
        free = np.where(np.isfinite(free), free, fastest)
        # A station that never left the queue does not show its free speed.
        usual = float(np.quantile(free, 0.6))
        free = np.where(free < NEVER_FREE_SHARE * usual, usual, np.minimum(free, usual / FLOWING_SHARE))
        free = OWN_SPEED_WEIGHT * free + (1 - OWN_SPEED_WEIGHT) * usual
        places = np.array(
            [link.start + (link.station[1] if link.station else link.length / 2) for link in self.links]
        )
        measured = [link.station is not None for link in self.links]
        return np.round(np.clip(3.6 * np.interp(places, places[measured], free) / SPEED_AT_LIMIT, 40, 160))

    def _link_flows(self, flows: Flows) -> Array:
        through, found = flows.entry, []
        for link in self.links:
            through = through + (flows.ramps[:, self.ramps[link.joining]] if link.joining else 0)
            found.append(through)
            through = through * (1 - flows.ramps[:, self.ramps[link.leaving]] if link.leaving else 1)
        return smoothed(np.array(found).T, INTERVAL_S)

    def _link(self, number: int) -> dict[str, Any]:
        link = self.links[number]
        table: dict[str, Any] = {"name": link.name, "length_m": link.length, "lanes": link.lanes}
        table["speed_limit_km_h"] = float(self.limits_km_h[number])
        if self.seen.data.road:
            table["road"] = self.seen.data.road
        if link.station:
            station = self.seen.stretch.stations[link.station[0]]
            table["stations"] = [{"name": station.name, "position_m": link.station[1]}]
        return table

    def _lanes(self, ramp: Ramp) -> int:
        return _lanes_for(
            np.array([day.flows.ramps[:, self.ramps[ramp]] for day in self.seen.fitted.values()])
        )

    def _on_ramp(self, ramp: Ramp, link: PlannedLink) -> dict[str, Any]:
        """Lanes that the flow does not need are taken to end at the meter, so they only add storage."""
        lanes, listed = self._lanes(ramp), (ramp.detector and ramp.detector.lanes) or 1
        table = {"name": ramp.name, "link": link.name, "lanes": lanes}
        return table | {
            "storage_m": round(STORAGE_M * max(1, listed / lanes)),
            "max_rate_veh_h": 1800 * lanes,
        }

    def demand(self, day: ObservedDay, entry: Array) -> dict[str, Any]:
        """With this flow at the entry. Only the usual day leaves its totals to chance."""
        ramps = self.ramps.items()

        def listed(values: Array, digits: int | None = None) -> list[float]:
            return [round(value, digits) for value in (*values.tolist(), float(values[-1]))]

        flows = {self.links[0].name: entry} | {
            one.name: day.flows.ramps[:, n] for one, n in ramps if one.sign > 0
        }
        table = {
            "start": clock(self.seen.span.begin),
            "between": "step",
            "counted": day is not self.seen.days[USUAL],
            "minutes": [INTERVAL_S // 60 * number for number in range(len(entry) + 1)],
            "flow_veh_h": {
                key: listed(np.minimum(3600 * flow, MAX_FLOW_VEH_H)) for key, flow in flows.items()
            },
            "exit_share": {one.name: listed(day.flows.ramps[:, n], 3) for one, n in ramps if one.sign < 0},
        }
        if np.any((slowed := self.slowed_to(day)) < self.limits_km_h[-1]):
            table["slowed_to_km_h"] = {self.links[-1].name: listed(slowed)}
        return table


def _off_ramp(ramp: Ramp, link: PlannedLink, shares: Array, arriving: Array) -> dict[str, Any]:
    """All who leave must cross the right lane, so a busy exit needs long lanes of its own."""
    flows = shares * arriving
    length = np.clip(DECELERATION_M_PER_VEH_H * 3600 * np.quantile(flows, 0.95), *DECELERATION_RANGE_M)
    table = {"name": ramp.name, "link": link.name, "share": round(float(shares.mean()), 3)}
    return table | {"lanes": _lanes_for(flows), "deceleration_lane_m": round(length, -1)}


def _lanes_for(flows: Array) -> int:
    return min(3, max(1, math.ceil(3600 * float(np.quantile(flows, 0.95)) / RAMP_LANE_VEH_H)))
