"""How well a run's stations agree with the measured ones. Tables are [interval, station], in SI."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from controller.diagram import Array
from controller.road import Station
from networks.corridors.measurements import INTERVAL_S, Span, clock, ratio
from networks.corridors.queues import Queue, find_queues, queue_speed
from networks.corridors.series import blocks, mean

HOUR_S, QUARTER_S = 3600, 900
GEH_LIMIT, LEAST_GEH_SHARE = 5, 0.85
MOST_SPEED_ERROR_KM_H = 20
MOST_START_ERROR_MIN, MOST_START_ERROR_STATIONS = 20, 1


class Traffic(NamedTuple):
    flow: Array
    speed: Array


def station_traffic(
    series: dict[str, Any], stations: Sequence[Station], period: float, span: Span
) -> Traffic:
    """What a run's loops counted, with `span` on the simulation's clock. A speed is flow over density."""
    counts = series["loop_count"]
    timed = counts * np.isfinite(series["loop_speed"])
    ends = np.concatenate([series["time"][:1] - period, series["time"]])
    edges = np.append(span.starts, span.end)

    def summed(values: Array) -> Array:
        totals = (np.append(0, np.cumsum(values[:, list(one.loops)].sum(axis=1))) for one in stations)
        return np.diff([np.interp(edges, ends, total) for total in totals]).T

    speed = ratio(summed(timed), summed(np.nan_to_num(ratio(timed, series["loop_speed"]))))
    # A loop that a vehicle stood on throughout times nothing.
    standing = summed(series["loop_occupancy"]) > 0.5 * INTERVAL_S / period
    return Traffic(summed(counts) / INTERVAL_S, np.where(np.isnan(speed) & standing, 0.0, speed))


def geh(first: Array, second: Array) -> Array:
    """Of two hourly counts."""
    return np.asarray(np.sqrt(2 * (first - second) ** 2 / np.maximum(first + second, 1e-9)))


@dataclass(frozen=True)
class Agreement:
    stations: Sequence[str]
    span: Span
    """On the clock."""
    measured: Traffic
    simulated: Traffic
    along: slice
    """The stations that follow one another on one road, among which queues are sought."""

    @cached_property
    def counts(self) -> tuple[Array, Array]:
        """Measured and simulated, in each whole hour. Both leave out what was not measured.

        A span of under an hour gives one rate for each station.
        """
        hour = min(HOUR_S, self.span.end - self.span.begin)
        simulated = np.where(np.isfinite(self.measured.flow), self.simulated.flow, np.nan)
        return HOUR_S * blocks(self.measured.flow, hour), HOUR_S * blocks(simulated, hour)

    @cached_property
    def geh(self) -> Array:
        return geh(*self.counts)

    @cached_property
    def speed_errors_km_h(self) -> Array:
        return 3.6 * blocks(self.simulated.speed - self.measured.speed, QUARTER_S)

    @cached_property
    def queue_speed(self) -> float:
        return queue_speed(self.measured.speed)

    @cached_property
    def queues(self) -> list[Queue | None]:
        """The largest that was measured, and the largest that was simulated."""
        speeds = (traffic.speed[:, self.along] for traffic in (self.measured, self.simulated))
        return [next(iter(find_queues(speed, self.queue_speed)), None) for speed in speeds]

    def figures(self) -> dict[str, Any]:
        """As `validation.json` holds them. A figure that the data cannot give is None."""
        under = np.where(np.isfinite(self.geh), self.geh < GEH_LIMIT, np.nan)
        share, rmse = float(mean(under, None)), float(np.sqrt(mean(self.speed_errors_km_h**2, None)))
        real, modelled = self.queues
        late = (modelled.begin - real.begin) * INTERVAL_S // 60 if real and modelled else None
        apart = modelled.first - real.first if real and modelled else None
        checks = {
            "counts": share >= LEAST_GEH_SHARE if np.isfinite(share) else None,
            "speeds": rmse <= MOST_SPEED_ERROR_KM_H if np.isfinite(rmse) else None,
            "queue": real == modelled
            if late is None or apart is None
            else abs(late) <= MOST_START_ERROR_MIN and abs(apart) <= MOST_START_ERROR_STATIONS,
        }
        if checks["speeds"] is None:
            checks["queue"] = None
        return {
            "passed": all(checks.values()),
            "checks": checks,
            "geh_under_5_share": _plain(share, 4),
            "speed_rmse_km_h": _plain(rmse, 2),
            "speed_bias_km_h": _plain(mean(self.speed_errors_km_h, None), 2),
            "stations_used": list(self.stations),
            "hourly_counts": int(np.isfinite(self.geh).sum()),
            "hours": [clock(self.span.begin + HOUR_S * hour) for hour in range(len(self.geh))],
            "queue_speed_km_h": round(3.6 * self.queue_speed, 1),
            "queue_start_error_min": late,
            "queue_start_error_stations": apart,
            "measured_queue": self._describe(real),
            "simulated_queue": self._describe(modelled),
            "stations": [self._station(number) for number in range(len(self.stations))],
        }

    def _station(self, number: int) -> dict[str, Any]:
        errors = self.speed_errors_km_h[:, number]
        return {
            "station": self.stations[number],
            "measured_veh": [_plain(count) for count in self.counts[0][:, number]],
            "simulated_veh": [_plain(count) for count in self.counts[1][:, number]],
            "geh": [_plain(value, 2) for value in self.geh[:, number]],
            "speed_rmse_km_h": _plain(np.sqrt(mean(errors**2)), 2),
            "speed_bias_km_h": _plain(mean(errors), 2),
        }

    def _describe(self, queue: Queue | None) -> dict[str, str] | None:
        if queue is None:
            return None
        names = self.stations[self.along]
        times = {"start": queue.begin, "end": queue.end}
        places = {"first_station": queue.first, "head_station": queue.head, "tail_station": queue.tail}
        described = {key: clock(self.span.begin + INTERVAL_S * interval) for key, interval in times.items()}
        return described | {key: names[station] for key, station in places.items()}


def _plain(value: float | Array, digits: int | None = None) -> float | None:
    return round(float(value), digits) if np.isfinite(value) else None
