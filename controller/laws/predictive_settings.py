"""The density laws' parameters, in checked groups. `Uncertainty` holds those of the chance constraints."""

from dataclasses import dataclass

from controller.limits import LOOK_AHEAD_PERIODS
from controller.parameters import require_within
from controller.programs.solvers import require_solver


@dataclass(frozen=True)
class Planning:
    """The program, and when its plan is acted on."""

    solver: str = "auto"
    horizon_steps: int = 10
    ramp_weight: float = 3.0
    """The freeway vehicles that load a merge as much as one from its ramp."""
    least_cut_veh_h: float = 200.0
    """The planned cut at which a green meter starts. Below 0, it starts with that much still to spare."""

    def __post_init__(self) -> None:
        require_solver(self.solver)
        require_within(
            self, horizon_steps=(2, LOOK_AHEAD_PERIODS), ramp_weight=(1, 10), least_cut_veh_h=(-2000, 2000)
        )


@dataclass(frozen=True)
class MergeCapacity:
    """What a merge is believed to carry while the road shows no strain."""

    capacity_share: float = 1.05
    """Scales each merge's breakdown flow."""
    capacity_std: float = 0.01
    """The relative uncertainty of that flow while every loop works."""

    def __post_init__(self) -> None:
        require_within(self, capacity_share=(0.5, 1.5), capacity_std=(0, 0.05))


@dataclass(frozen=True)
class StrainFeedback:
    """How measured strain moves that capacity."""

    set_point: float = 1.1
    """The occupancy past which a road is strained, as a share of the ramp's critical occupancy."""
    strain_gain: float = 0.7
    """The share of capacity given up at once, for a relative excess of 1 in occupancy."""
    correction_gain: float = 0.02
    """The share given up for good in each period, for the same excess."""

    def __post_init__(self) -> None:
        require_within(self, set_point=(0.1, 3), strain_gain=(0, 5), correction_gain=(0, 1))
