"""The estimator's constants, in one group for each of its steps.

A variance is in veh² for each vehicle, and an error is a standard deviation, unless its note says otherwise.
"""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from controller.diagram import Array
from controller.errors import InputError


@dataclass(frozen=True, kw_only=True)
class _Group:
    def __post_init__(self) -> None:
        for field in fields(self):
            given = getattr(self, field.name)
            value, shape = np.asarray(given), np.shape(getattr(type(self), field.name))
            if value.dtype.kind not in "if" or value.shape != shape or not np.isfinite(value).all():
                raise InputError(f"{field.name} is {given!r}. Give a finite value like {field.default!r}.")
            if field.name.endswith("_s") and given <= 0:
                raise InputError(f"{field.name} is {given!r}. Give a time above 0.")


@dataclass(frozen=True, kw_only=True)
class HealthSettings(_Group):
    """When a loop is called stuck or dead. Odds are natural logarithms."""

    repeated_veh: float = 3
    """Vehicles that a loop must report again, to the last digit, before it is called stuck."""
    passing_veh: float = 12
    """Vehicles that must cross a loop near one that stays covered, before that is called stuck on."""
    passing_queue_veh: float = 100
    queued_occupancy: float = 0.3
    """It takes that many if it or a loop near it read above this, since one lane of a queue may stand."""
    chance_veh: float = 3.0
    """The vehicles that a lane may miss by chance."""
    trial_veh: float = 100.0
    acquitted: float = 0.005
    """A lane is taken to be empty once it has missed `trial_veh` and its chance of being dead is this low."""
    evidence_memory_s: float = 900.0
    first_odds: float = -9.0
    silence_odds: float = 1.0
    """That a silent loop is dead: at first, and at most from its silence alone."""
    failing_share: float = 0.04
    failing_odds: float = 4.0
    """They are this much higher on a road where that share of the loops is known to have failed."""
    odds_for_each_companion: float = -2.0
    """Loops seldom die together, so silence across a road or along a lane is likelier to be true."""
    zone_odds: tuple[float, float] = (-10.0, 5.0)
    """What one zone's balance can add. A hidden queue can fake a deficit, but little can hide one."""
    overfull_odds: float = 6.0
    packed_density: float = 0.15
    """It adds `overfull_odds` once the deficit is more than the zone could hold at this density a lane."""
    storage_error: float = 0.2
    throughput_error: float = 0.045
    guess_error: float = 0.25
    """A zone's balance errs by these shares of the vehicles in it, through it, and guessed."""


@dataclass(frozen=True, kw_only=True)
class RepairSettings(_Group):
    """How lost lanes and stations are filled in."""

    doubted: float = 0.02
    condemned: float = 0.95
    """The chances of being dead at which a loop is doubted, and at which it is replaced."""
    telling_share: float = 0.15
    """Lanes that carry less than this share of a point's traffic say too little about the rest."""
    across_weight: float = 2.0
    along_weight: float = 1.5
    """A silence's companions: each other lane of a deserted point, and its own lane at each next station."""
    lane_memory_s: float = 600.0
    through_lane_veh: float = 10.0
    auxiliary_lane_veh: float = 1.0
    """Before it has been seen, a lane's use counts as this many vehicles' evidence."""
    returning_use: float = 0.4
    """A suspect loop that counts again was on an empty lane, so it keeps only this share of its use."""
    usual_memory_s: float = 180.0
    persistence: float = 0.4
    """The share of its last occupancy that an unseen station keeps. The rest is its neighbours'."""


@dataclass(frozen=True, kw_only=True)
class RampSettings(_Group):
    """How a ramp's entry loops, passage loops and queue detector are reconciled."""

    queue_gain: float = 0.7
    least_queue_gain: float = 0.3
    """The queue detector's weight against the counted queue: when it is exact, and at its noisiest."""
    arrivals_following: float = 0.2
    releases_following: float = 0.5
    """How fast the usual values follow the latest. A meter's rate changes faster than demand."""
    unseen_veh: float = 4.0
    unseen_queue_share: float = 0.3
    """Loops are dead once this many vehicles, and this share of the queue, have passed them unseen."""
    balance_variance: float = 0.7
    """Of a sound ramp's whole balance, in veh²: a vehicle can be on two detectors at once."""
    first_count_noise: float = 0.06
    """A count's relative error, until it has been learnt."""
    noise_memory_s: float = 3600.0
    filled_share: tuple[float, float] = (0.65, 0.9)
    filled_occupancy: tuple[float, float] = (0.0, 0.5)
    """The entry loops' occupancy when the queue fills those shares of the storage."""
    moving_gaps: float = 0.55
    """A queue that moves at the meter's highest rate fills the ramp with this share fewer vehicles."""

    @cached_property
    def following(self) -> Array:
        return np.array([[self.arrivals_following], [self.releases_following]])


@dataclass(frozen=True, kw_only=True)
class ReadingSettings(_Group):
    """How far counts and densities are trusted. A point is blind when none of its loops works."""

    count_variance: float = 0.005
    queued_count_variance: float = 0.08
    queued_occupancy: float = 0.4
    """Lane changes over a loop miscount, most in a queue with this occupancy."""
    guess_variance: float = 2.7
    """A guessed lane has traffic of its own."""
    merging_variance: float = 0.1
    """Vehicles linger between a meter and the freeway."""
    lane_use_error: float = 1.5
    guessed_count_error: float = 0.7
    blind_count_error: float = 0.2
    guessed_density_error: float = 0.19
    blind_density_error: float = 0.4
    """These five are shares of what is guessed."""
    noise_weight: float = 1.4
    speed_noise_weight: float = 0.45
    """Errors of count and speed both reach a density, and lanes are used unevenly."""
    bias_range: tuple[float, float] = (0.01, 0.08)
    """The standard deviation of a loop's bias is taken to grow with its noise, within this range."""
    shared_bias: float = 0.8
    lost_share: float = 0.15
    """A station's occupancy has `shared_bias` of its bias, once it has lost this share of its traffic."""
    merge_delay_share: float = 0.7
    """The share of the time from meter to freeway that passes before a vehicle counts as on it."""
    forgetting_s: float = 300.0
    """After this long with no news of a station or its neighbours, it may be out by the critical density."""
    following: float = 0.4
    """How fast a point's usual count follows the latest."""
    miscount_variance: float = 0.15
    """Of the vehicles that a biased loop misses or adds."""


@dataclass(frozen=True, kw_only=True)
class ProfileSettings(_Group):
    """How vehicles lie between two stations, and how wrong that picture may be."""

    head_power: float = 1.4
    tail_power: float = 3.0
    """A queue seen at a station thins as this power of the distance to the next: downstream, and upstream."""
    queue_memory_s: float = 69.0
    memory_weight: float = 0.52
    """Stop-and-go waves pass a station but stay in its segments, so the recent queue counts too."""
    unseen_queue: float = 0.1
    unseen_merge_queue: float = 0.63
    """The share of a queue that loops miss: anywhere, and also before a merge, whose station is past it."""
    bunching_variance: float = 0.08
    light_variance: float = 1.3
    short_variance: float = 0.13
    queue_variance: float = 1.7
    """Vehicles bunch, most in light traffic and short segments, and so do queues."""
    joining_variance: float = 0.1
    full_joining_variance: float = 0.2
    """A ramp's vehicles join at moments that no loop sees. In a full merge some stop before its station."""
    queue_error: float = 0.12
    edge_error: float = 0.76
    swing_error: float = 0.36
    guessed_queue_error: float = 1.5
    """Shares of the queue, of its edge, of its latest change, and of a queue that is guessed."""
    load_error: float = 0.025
    merge_load_error: float = 0.048
    guessed_load_error: float = 0.33
    """Near capacity a queue may form out of sight. These are shares of the vehicles at critical density."""
    unwatched_queue_share: float = 0.4
    unwatched_error: float = 0.45
    """Before a road's first station, traffic may still be entering and a queue may end anywhere."""


@dataclass(frozen=True, kw_only=True)
class FilterSettings(_Group):
    """How the Kalman filter's errors come and go."""

    offset_variance: float = 0.12
    """Of the vehicles between a station and its segment's end."""
    lasting_turnovers: float = 0.9
    """Occupancy's error fades as a segment's vehicles are replaced, so that it stays in a standing queue."""
    hidden_queue_error: float = 0.55
    """A queue that the counts have found between stations may grow, so an error widens its own range."""
    hidden_queue_limit: float = 1.5
    leak_bias: float = 0.03
    """Past that multiple of the critical density it is likelier that a count is off, so the segment's
    vehicles are set free, and its stations' biases by this much."""
    lingering: float = 0.46
    """The least share of the lasting error's variance that is left a period later."""
    irreducible: float = 0.15
    """Lane changes and the moment of the snapshot leave this share of it, which no reading takes away."""
    partway: float = 0.94
    """Occupancy is a mean over the period, so it is set against a point this far through it."""
    bias_drift: float = 0.01
    """The standard deviation of a bias's drift in an hour."""
    hidden_queue_score: float = 2.0
    """Counts that pass a segment's occupancy by this many deviations show that a queue has formed unseen."""


@dataclass(frozen=True, kw_only=True)
class AuditSettings(_Group):
    """How the loops' lasting errors are learnt from the zones' balances."""

    erring_share: float = 0.5
    """The chance, beforehand, that mainline loops share any error at all."""
    guess_error: float = 0.3
    ramp_error: float = 0.02
    """Lasting errors besides bias, as shares of what was filled in, and of a ramp's or exit's count."""
    storage_variance: float = 16.0
    storage_error: float = 0.15
    """How well occupancy tells the vehicles in a zone: in veh², and as a share of them."""
    outlier: float = 2.5
    """A zone that is out by more deviations than this counts as out by this many."""
    proof: float = 0.25
    """A bias or shared error is acted on once the chance that it is not there falls below this."""
    smoothing_s: float = 45.0
    longest_pause_s: float = 300.0
    """The balances are smoothed over the one time, and weighed at least as often as the other."""


@dataclass(frozen=True, kw_only=True)
class TrafficSettings(_Group):
    """How demands, splits, flows and speeds are reported."""

    demand_memory_s: float = 150.0
    split_memory_s: float = 600.0
    usual_split_weight_veh: float = 30.0
    """The scenario's splits and vehicle length count as this many vehicles' evidence."""
    flowing_speed: float = 10.0
    """Above this, in m/s, traffic is taken to flow."""
    noisy_counts: float = 0.04
    """Past this relative error in counts, the filter's flows are nearer the truth than the loops' own."""
    speed_persistence: float = 0.85
    """The weight of a blind station's last speed in its next. The rest is its neighbours'."""


@dataclass(frozen=True, kw_only=True)
class EstimatorSettings:
    """For example, `EstimatorSettings(traffic=TrafficSettings(demand_memory_s=60))`."""

    health: HealthSettings = HealthSettings()
    repair: RepairSettings = RepairSettings()
    ramps: RampSettings = RampSettings()
    readings: ReadingSettings = ReadingSettings()
    profile: ProfileSettings = ProfileSettings()
    filter: FilterSettings = FilterSettings()
    traffic: TrafficSettings = TrafficSettings()
    audit: AuditSettings = AuditSettings()


DEFAULTS = EstimatorSettings()
