"""A scenario's [macro] table: how the fast plant behaves. docs/fast-plant.md explains each key."""

from typing import Annotated

from pydantic import Field

from networks.files.toml import Table
from networks.scenarios.demand import Demand

LaneFlow = Annotated[float, Field(ge=100, le=4000)]
Drop = Annotated[float, Field(ge=0, le=0.5)]
Load = Annotated[float, Field(ge=0.5, le=4)]


class BottleneckFit(Table):
    capacity_veh_h_lane: LaneFlow = 2150
    capacity_drop: Drop = 0.1
    slowing: float = Field(default=0.2, ge=0, le=0.6)


class MacroFit(Table):
    runs: int = Field(default=0, ge=0)
    """How many of SUMO's it was fitted to."""
    road_digest: str = ""
    """Tells whether the road or its drivers have changed since."""
    delay_ratio: float = Field(default=1.0, ge=0)
    """Its delay in replays of those runs, over SUMO's."""
    desired_speed_share: float = Field(default=1.0, ge=0.2, le=2)
    free_speed_share: float = Field(default=0.96, ge=0.5, le=1)
    slowing: float = Field(default=0.1, ge=0, le=0.33)
    capacity_veh_h_lane: LaneFlow = 2300
    capacity_drop: Drop = 0.1
    jam_density_veh_km_lane: float = Field(default=125, ge=50, le=300)
    queue_flow_drop: Drop = 0.1
    auxiliary_lane_share: float = Field(default=0.5, ge=0.02, le=1)
    capacity_std: float = Field(default=0.05, ge=0, le=0.3)
    jam_below_share: float = Field(default=0.6, ge=0.1, le=0.95)
    jam_range_share: float = Field(default=0.3, ge=0.01, le=0.95)
    jam_age_s: float = Field(default=60, ge=5, le=1000)
    jam_fade_s: float = Field(default=60, ge=5, le=1000)
    ramp_priority: float = Field(default=1.0, ge=0.1, le=10)
    ramp_load: Load = 1.5
    queued_ramp_load: Load = 1.3
    exit_load: Load = 1.1
    ramp_discharge_veh_h_lane: LaneFlow = 1850
    meter_acceleration_m_s2: float = Field(default=1.0, ge=0.1, le=100)
    incident_flow_veh_h_lane: LaneFlow = 1400
    incident_capacity_drop: Drop = 0.1
    weather_exponent: float = Field(default=1.0, ge=0, le=4)
    link_capacity_veh_h_lane: dict[str, LaneFlow] = Field(default={})
    """By link, in place of `capacity_veh_h_lane`."""
    merges: dict[str, BottleneckFit] = Field(default={})
    """By the link that begins at each. A lane drop is one too."""
    diverges: dict[str, BottleneckFit] = Field(default={})
    """By the link that ends at each."""
    occupancy_factors: dict[str, Annotated[float, Field(ge=0.5, le=2)]] = Field(default={})
    """By station."""
    arrivals: Demand | None = None
    """An imported model's, as its runs counted them."""
    end_s: float | None = Field(default=None, gt=0)
    """When those runs were stopped, if vehicles were still left."""
