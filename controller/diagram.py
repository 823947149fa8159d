"""The triangular fundamental diagram, equations (2) and (3)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from controller.errors import InputError

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Diagram:
    """Speeds in m/s, densities in veh/m and flows in veh/s, over all lanes."""

    free_flow_speed: float
    critical_density: float
    jam_density: float

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not (math.isfinite(value) and value > 0):
                raise InputError(f"{name} is {value}; give a positive number.")
        if self.critical_density >= self.jam_density:
            raise InputError(
                f"critical_density is {self.critical_density:g}; "
                f"make it less than jam_density ({self.jam_density:g})."
            )

    @property
    def capacity(self) -> float:
        return self.free_flow_speed * self.critical_density

    @property
    def wave_speed(self) -> float:
        """The size of the backward wave's speed."""
        return self.capacity / (self.jam_density - self.critical_density)

    def sending(self, density: ArrayLike) -> Array:
        return np.clip(self.free_flow_speed * np.asarray(density, float), 0.0, self.capacity)

    def receiving(self, density: ArrayLike) -> Array:
        return np.clip(self.wave_speed * (self.jam_density - np.asarray(density, float)), 0.0, self.capacity)

    def flow(self, density: ArrayLike) -> Array:
        return np.minimum(self.sending(density), self.receiving(density))
