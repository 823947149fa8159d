"""ALINEA (Papageorgiou, Hadj-Salem and Blosseville, 1991): integral control of the merge's occupancy."""

from dataclasses import dataclass

import numpy as np

from controller.diagram import Array
from controller.interface import Estimate, RateLimits
from controller.parameters import require_within
from controller.road import Road


@dataclass
class Alinea:
    road: Road
    gain_veh_h: float = 70.0
    """For each percentage point of occupancy."""
    set_point: float = 1.0
    """As a share of each ramp's critical occupancy."""

    def __post_init__(self) -> None:
        require_within(self, gain_veh_h=(0, 2000), set_point=(0.1, 3))
        self._stations = [ramp.merge_station for ramp in self.road.on_ramps]
        self._target = self.set_point * self.road.ramp_values("critical_occupancy")
        self._min_rate, self._rate = self.road.ramp_values("min_rate"), self.road.ramp_values("max_rate")

    def rates(self, estimate: Estimate, limits: RateLimits) -> Array:
        gain = self.gain_veh_h / 3600
        shortfall = 100 * (self._target - estimate.station_occupancy[self._stations])
        # A rate above the flow that the ramp really sends cuts nothing, so a cut starts from that flow.
        sent = np.maximum(estimate.ramp_flow, estimate.ramp_demand)
        previous = np.where(shortfall < 0, np.minimum(self._rate, sent), self._rate)
        # Queue control overrides the rate without winding up the integrator.
        self._rate = np.clip(previous + gain * shortfall, self._min_rate, limits.highest)
        return np.maximum(self._rate, limits.lowest)
