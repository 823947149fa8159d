"""What an agent sees and sets, which is the same in training and in a study. Gymnasium is not needed."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from controller.diagram import Array
from controller.errors import InputError
from controller.interface import Estimate, RateLimits
from controller.road import Road

HIGHEST_OBSERVATION = 10.0

Observation = NDArray[np.float32]


class AgentView:
    """Turns estimates into an agent's observations, and its actions into rates.

    Args:
        road: The road to meter.
    """

    def __init__(self, road: Road) -> None:
        self._min_rate, self._max_rate = road.ramp_values("min_rate"), road.ramp_values("max_rate")
        critical = np.array(
            [link.diagram.critical_density for link in road.links for _ in link.segment_lengths]
        )
        diagrams = [road.links[station.link].diagram for station in road.stations]
        self._scales = {
            "density": critical,
            "density_std": critical,
            "station_flow": np.array([diagram.capacity for diagram in diagrams]),
            "station_occupancy": np.ones(len(diagrams)),
            "station_speed": np.array([diagram.free_flow_speed for diagram in diagrams]),
            "station_health": np.ones(len(diagrams)),
            "ramp_demand": self._max_rate,
            "ramp_flow": self._max_rate,
            "ramp_queue": road.ramp_values("storage"),
            "ramp_entry_occupancy": np.ones(len(road.on_ramps)),
            "lowest_rate": self._max_rate,
        }

    @property
    def size(self) -> int:
        """The length of an observation."""
        return sum(map(len, self._scales.values()))

    @cached_property
    def parts(self) -> dict[str, slice]:
        """Where each quantity lies in an observation. [Learning](learning.md#spaces) lists them."""
        ends = np.cumsum([0, *map(len, self._scales.values())]).tolist()
        return dict(zip(self._scales, map(slice, ends, ends[1:]), strict=False))

    def observation(self, estimate: Estimate, limits: RateLimits) -> Observation:
        """Each quantity over its scale, kept from 0 to 10."""
        known = vars(estimate) | {"density_std": estimate.density_std, "lowest_rate": limits.lowest}
        scaled = np.concatenate([known[name] / scale for name, scale in self._scales.items()])
        return scaled.clip(0, HIGHEST_OBSERVATION).astype(np.float32)

    def rates(self, action: ArrayLike) -> Array:
        """In veh/s. An action of -1 asks for a ramp's lowest rate, and 1 for its highest, which is green."""
        try:
            levels = np.asarray(action, np.float32).astype(float)
        except (TypeError, ValueError):
            levels = np.array(np.nan)
        if levels.shape != self._max_rate.shape or np.isnan(levels).any():
            raise InputError(
                f"The action is {action!s}. Give an array of shape {self._max_rate.shape}, "
                "with a number from -1 to 1 for each ramp."
            )
        return self._max_rate - (self._max_rate - self._min_rate) * (1 - levels.clip(-1, 1)) / 2


@dataclass
class Policy(ABC):
    """Makes a controller of an agent that was trained on `rampmeter/Metering-v0`. A subclass gives `act`."""

    road: Road

    @cached_property
    def view(self) -> AgentView:
        """The one that the environment uses."""
        return AgentView(self.road)

    @abstractmethod
    def act(self, observation: Observation) -> ArrayLike:
        """The action that the agent would pass to the environment's `step`."""

    def rates(self, estimate: Estimate, limits: RateLimits) -> Array:
        return self.view.rates(self.act(self.view.observation(estimate, limits)))
