"""What a corridor's drivers do in SUMO, and the fast plant's values that stand in for them."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from controller.diagram import Array
from networks.corridors.drafting import STEP_S
from networks.scenarios.macro_fit import BottleneckFit, MacroFit
from rampmeter.runs.macro.grid import DIVERGES, MERGES, Grid

# Measured at four-lane merges, for a gap of 6 m. A lane carries a vehicle in each headway and extra.
DROPS, ACCELERATIONS, EXTRAS_S = (0.015, 0.05, 0.08), (2.3, 1.8, 1.4), (0.66, 0.7, 0.79)
MEASURED_GAP_M, EXTRA_PER_GAP_M = 6.0, 0.07
HEADWAY_RANGE_S = (STEP_S + 0.05, 4.0)

# How far another road may well be from those merges. A habit has its value and its logarithm's spread.
OWN_SPREAD_S, SHARED_SPREAD_S = 0.03, 0.05
HABITS = {
    "capacity_drop": (1.0, 0.4),  # a factor
    "jam_density_veh_km_lane": (1.0, 0.06),  # a factor
    "ramp_load": (1.3, 0.12),
    "queued_ramp_load": (1.3, 0.12),
    "ramp_priority": (1.0, 0.4),
    "queue_flow_drop": (0.04, 0.6),
    MERGES: (0.2, 0.25),  # their slowing
    DIVERGES: (0.13, 0.3),
    "slowing": (0.12, 0.3),
    "free_speed_share": (0.975, 0.01),
}
MOST_SPREADS = 2.1
_FIXED = MacroFit(capacity_std=0.03, auxiliary_lane_share=0.4, jam_age_s=120, exit_load=1.1)


class Drivers(NamedTuple):
    headways: Array
    """Of each link."""
    gap: float
    drop: float
    """The share of capacity that a queue should cost."""

    @property
    def acceleration(self) -> float:
        return round(float(np.interp(self.drop, DROPS, ACCELERATIONS)), 2)


@dataclass(frozen=True)
class Response:
    """SUMO's departures from what those merges lead us to expect."""

    extras: Array
    habits: dict[str, float]

    @staticmethod
    def size(links: int) -> int:
        return len(HABITS) + 1 + links

    @classmethod
    def at(cls, point: Array) -> Self:
        """The point counts spreads, so that zeros give what is expected."""
        steps, (shared, *own) = np.clip(point, -MOST_SPREADS, MOST_SPREADS), point[len(HABITS) :]
        habits = {
            key: round(float(usual * np.exp(spread * step)), 4)
            for (key, (usual, spread)), step in zip(HABITS.items(), steps, strict=False)
        }
        return cls(SHARED_SPREAD_S * shared + OWN_SPREAD_S * np.array(own), habits)

    def drivers_for(self, capacities: Array, gap: float, drop: float) -> Drivers:
        """`capacities` are for one lane."""
        return Drivers(
            np.clip(1 / capacities - self._extras(gap, drop), *HEADWAY_RANGE_S).round(3), gap, drop
        )

    def macro(self, grid: Grid, drivers: Drivers, factor: float = 1.0) -> MacroFit:
        """`factor` multiplies every capacity."""
        capacities = factor * 3600 / (drivers.headways + self._extras(drivers.gap, drivers.drop))
        drop = round(drivers.drop * self.habits["capacity_drop"], 4)
        jam = 1000 / (grid.road.vehicle_length + drivers.gap) * self.habits["jam_density_veh_km_lane"]
        names = [link.name for link in grid.road.links]
        links = dict(zip(names, np.clip(capacities, 300, 4000).round(1).tolist(), strict=False))
        necks: dict[str, dict[str, BottleneckFit]] = {MERGES: {}, DIVERGES: {}}
        for table, link in grid.bottlenecks:
            necks[table][names[link]] = BottleneckFit.model_construct(
                capacity_veh_h_lane=links[names[link]], capacity_drop=drop, slowing=self.habits[table]
            )
        habits = {key: value for key, value in self.habits.items() if key not in necks}
        own = {
            "capacity_drop": drop,
            "jam_density_veh_km_lane": round(jam, 1),
            "link_capacity_veh_h_lane": links,
        }
        return _FIXED.model_copy(update=habits | own | necks)

    def _extras(self, gap: float, drop: float) -> Array:
        return self.extras + np.interp(drop, DROPS, EXTRAS_S) * (1 + EXTRA_PER_GAP_M * (gap - MEASURED_GAP_M))
