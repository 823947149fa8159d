"""A controller of your own. Run it with --controller own_controller.py:SpareCapacity."""

from dataclasses import dataclass

from controller.diagram import Array
from controller.interface import Estimate, RateLimits
from controller.road import Road


@dataclass
class SpareCapacity:
    """Admits what each merge can take beside the freeway's own flow."""

    road: Road
    capacity_share: float = 0.95

    def rates(self, estimate: Estimate, limits: RateLimits) -> Array:
        merged = estimate.station_flow[[ramp.merge_station for ramp in self.road.on_ramps]]
        return self.capacity_share * self.road.ramp_values("breakdown_flow") - (merged - estimate.ramp_flow)
