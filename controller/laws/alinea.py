"""ALINEA (Papageorgiou, Hadj-Salem and Blosseville, 1991) and PI-ALINEA (Wang and others, 2014)."""

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np

from controller.diagram import Array
from controller.errors import InputError, suggest
from controller.interface import Estimate, RateLimits
from controller.laws.bottlenecks import DEFAULT_REACH_M, bottleneck_watches, merge_watches
from controller.parameters import SearchSpace, require_within
from controller.road import Road

PLACES = ("bottlenecks", "stations", "merge")


@dataclass
class OccupancyRegulator:
    """What the feedback laws share: each period's rate is the last one plus a change.

    A meter runs a regulator for each bottleneck that it protects, and obeys the strictest.
    """

    road: Road
    set_point: float = 1.0
    """As a share of each bottleneck's critical occupancy."""
    _: KW_ONLY
    measure_at: str = "bottlenecks"
    """`stations` adds all that are in reach. With `merge`, a meter reads only the one just past its merge."""
    reach_m: float = DEFAULT_REACH_M
    """How far past its merge a meter looks for bottlenecks."""

    def __post_init__(self) -> None:
        require_within(self, set_point=(0.1, 3), reach_m=(0, 50_000))
        if self.measure_at not in PLACES:
            raise InputError(
                f"measure_at cannot be '{self.measure_at}'. {suggest(str(self.measure_at), PLACES)}"
            )
        road = self.road
        if self.measure_at == "merge":
            watches = merge_watches(road)
        else:
            watches = bottleneck_watches(road, self.reach_m, everywhere=self.measure_at == "stations")
        self._watches, self._stations = watches, np.array([watch.station for watch in watches], int)
        self._target = self.set_point * np.array([watch.critical_occupancy for watch in watches])
        # A meter's watches follow one another, and it has at least one.
        self._first_watches = np.searchsorted([watch.ramp for watch in watches], range(len(road.on_ramps)))
        self._start_regulators([watch.ramp for watch in watches])
        self._last_occupancy: Array | None = None

    def _start_regulators(self, ramps: list[int]) -> None:
        """`ramps` holds each regulator's."""
        self._ramps, self._min_rate = np.array(ramps, int), self.road.ramp_values("min_rate")[ramps]
        self._rate = self.road.ramp_values("max_rate")[ramps]

    def rates(self, estimate: Estimate, limits: RateLimits) -> Array:
        occupancy, ramps = estimate.station_occupancy, self._ramps
        rise = occupancy - (occupancy if self._last_occupancy is None else self._last_occupancy)
        self._last_occupancy = occupancy
        shortfall = self._shortfall(estimate)
        # A rate above the flow that the ramp really sends cuts nothing, so a cut starts from that flow,
        # or from the strictest regulator's rate. It then goes on as a jam passes from station to station.
        sent = np.maximum(estimate.ramp_flow, estimate.ramp_demand)
        previous = np.where(shortfall < 0, self._strictest(sent)[ramps], self._rate)
        # Queue control overrides the rate without winding up the integrator.
        change = self._change_veh_h(100 * shortfall, 100 * rise) / 3600
        self._rate = np.minimum(np.maximum(previous + change, self._min_rate), limits.highest[ramps])
        return np.maximum(self._strictest(limits.highest), limits.lowest)

    def _strictest(self, most: Array) -> Array:
        """For each meter, the lowest of its regulators' rates and `most`."""
        rates = np.array(most, float)
        np.minimum.at(rates, self._ramps, self._rate)
        return rates

    def _shortfall(self, estimate: Estimate) -> Array:
        """How far each regulator's occupancy is below its set point."""
        return self._target - estimate.station_occupancy[self._stations]

    def _worst(self, values: Array) -> Array:
        """For each meter, the greatest of its bottlenecks' values."""
        return np.maximum.reduceat(values, self._first_watches)

    def _change_veh_h(self, shortfall: Array, rise: Array) -> Array:
        """From each regulator's shortfall and each station's rise, in percentage points of occupancy."""
        raise NotImplementedError


@dataclass
class Alinea(OccupancyRegulator):
    """r(k) = r(k-1) + K_R · (ô - o(k))."""

    gain_veh_h: float = 70.0
    """K_R, for each percentage point of occupancy."""

    search_space: ClassVar[SearchSpace] = {
        "set_point": (0.95, 1.5),
        "gain_veh_h": (15, 100),
        "reach_m": (500, 5000),
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        require_within(self, gain_veh_h=(0, 2000))

    def _change_veh_h(self, shortfall: Array, rise: Array) -> Array:
        return self.gain_veh_h * shortfall


@dataclass
class PiAlinea(Alinea):
    """r(k) = r(k-1) - K_P · (o(k) - o(k-1)) + K_R · (ô - o(k))."""

    gain_veh_h: float = 40.0
    proportional_gain_veh_h: float = 60.0

    search_space: ClassVar[SearchSpace] = Alinea.search_space | {"proportional_gain_veh_h": (15, 150)}

    def __post_init__(self) -> None:
        super().__post_init__()
        require_within(self, proportional_gain_veh_h=(0, 2000))

    def _change_veh_h(self, shortfall: Array, rise: Array) -> Array:
        return self.gain_veh_h * shortfall - self.proportional_gain_veh_h * rise[self._stations]
