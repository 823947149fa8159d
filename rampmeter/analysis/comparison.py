"""Means, and differences paired by seed, from the runs' summaries."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from controller.diagram import Array
from rampmeter.analysis.intervals import (
    FIFTH,
    Interval,
    mean_interval,
    percent_change,
    seeds_needed,
    worst_fifth,
    worst_fifth_change,
)
from rampmeter.runs.measures import DELAY, TIME_SPENT, Measure

FEW_SEEDS = 4
"""With no more, the spread is too uncertain to say how many seeds a study needs."""
MANY_SEEDS = 50
"""With more, figures show how the seeds spread and not each one, since the rarest would set the scale."""

Row = dict[str, Any]


@dataclass(frozen=True)
class Arm:
    """A controller, and in a sweep the value at which it ran."""

    controller: str
    sweep_value: Any = None
    """None too for a controller that the swept setting does not reach, which stands for every value."""

    def beside(self, other: "Arm") -> "Arm":
        """With the swept value at which the two are compared."""
        return Arm(self.controller, other.sweep_value) if self.sweep_value is None else self


Pair = tuple[Arm, Arm]
"""An arm, and the one that it is set against."""


@dataclass(frozen=True)
class Difference:
    """One measure of two arms, on the seeds that both finished. Its intervals are corrected."""

    own: Array
    other: Array
    family: int

    @cached_property
    def change(self) -> Interval:
        return mean_interval(self.own - self.other, self.family)

    @cached_property
    def percent(self) -> Interval | None:
        return percent_change(self.own, self.other, self.family)

    @cached_property
    def worst_change(self) -> Interval | None:
        """Between the worst fifths of days, which need not be the same days. None with no whole fifth."""
        return worst_fifth_change(self.own, self.other, self.family) if self.seeds >= FIFTH else None

    @property
    def seeds(self) -> int:
        return len(self.own)

    @property
    def seeds_lower(self) -> int:
        return int(np.sum(self.own < self.other))

    @property
    def identical(self) -> bool:
        return bool(np.array_equal(self.own, self.other))

    def more_seeds(self, precision_percent: float) -> int | None:
        """None where these seeds cannot say."""
        if self.seeds <= FEW_SEEDS:
            return None
        needed = seeds_needed(self.own, self.other, precision_percent, self.family)
        return None if needed is None else max(0, needed - self.seeds)


class Comparison:
    """`rows` has one for each run. That of a failed run has `error` in place of its figures."""

    def __init__(self, rows: list[Row]) -> None:
        self.runs: dict[Arm, dict[int, Row]] = {}
        for row in rows:
            self.runs.setdefault(arm_of(row), {})[row["seed"]] = row
        self.seeds = sorted({row["seed"] for row in rows})
        self.by_controller: dict[str, list[Arm]] = {}
        for arm in self.runs:
            self.by_controller.setdefault(arm.controller, []).append(arm)
        self.controllers = list(self.by_controller)
        self.sweep_key: str | None = next((row["sweep_key"] for row in rows if row.get("sweep_key")), None)
        self.sweep_values = list(dict.fromkeys(a.sweep_value for a in self.runs if a.sweep_value is not None))
        self.arms = [arm for arms in self.by_controller.values() for arm in arms]
        self.names = _short_names(self.controllers)
        self.finished_rows = [row for row in rows if not row.get("error")]
        has_delay = all(row.get(DELAY.key) is not None for row in self.finished_rows)
        self.lead = DELAY if has_delay else TIME_SPENT
        """What controllers are judged by. Most time spent is free travel, which none of them can change."""

    def recorded(self, measures: Iterable[Measure]) -> list[Measure]:
        """Those that any run has, each once."""
        return recorded_in(self.finished_rows, measures)

    def label(self, arm: Arm) -> str:
        name = self.names[arm.controller]
        return name if arm.sweep_value is None else f"{name} at {self.sweep_key} = {arm.sweep_value}"

    def finished(self, arm: Arm) -> dict[int, Row]:
        return {seed: row for seed, row in self.runs[arm].items() if not row.get("error")}

    def failed(self, arm: Arm) -> dict[int, Row]:
        return {seed: row for seed, row in self.runs[arm].items() if row.get("error")}

    def values(self, arm: Arm, key: str) -> dict[int, float]:
        """By seed. Some figures, such as coverage in queues, are not defined in every run."""
        return {seed: row[key] for seed, row in self.finished(arm).items() if row.get(key) is not None}

    def mean(self, arm: Arm, measure: Measure) -> Interval | None:
        return measure_mean(self.values(arm, measure.key).values(), measure)

    def worst(self, arm: Arm) -> float | None:
        """The mean of the leading measure on its worst fifth of days. None with no whole fifth."""
        values = np.fromiter(self.values(arm, self.lead.key).values(), float)
        return worst_fifth(values) if len(values) >= FIFTH else None

    def reference(self, arm: Arm) -> Arm | None:
        """None for the reference itself, and for an arm that meets a different one at each swept value."""
        others = [other for own, other in self.reference_pairs if own == arm]
        return others[0] if len(others) == 1 else None

    def difference(self, arm: Arm, other: Arm, measure: Measure = TIME_SPENT) -> Difference | None:
        """None when no seed has both."""
        own, base = self.values(arm, measure.key), self.values(other, measure.key)
        paired = np.array([(own[seed], base[seed]) for seed in own if seed in base], float)
        return Difference(paired[:, 0], paired[:, 1], self.family) if paired.size else None

    @cached_property
    def groups(self) -> dict[Any, list[Arm]]:
        """The arms that compete at each swept value. The first of each is the reference."""
        return {
            value: [arm for arm in self.arms if arm.sweep_value in (value, None)]
            for value in self.sweep_values or [None]
        }

    @cached_property
    def all_pairs(self) -> list[Pair]:
        return _unique((arm, other) for arms in self.groups.values() for other, arm in combinations(arms, 2))

    @cached_property
    def reference_pairs(self) -> list[Pair]:
        return _unique((arm, arms[0]) for arms in self.groups.values() for arm in arms[1:])

    @cached_property
    def best_other_pairs(self) -> list[Pair]:
        """Picking the best after the fact is safe, since the correction covers every pair."""
        rankings = [self.ranking(arms) for arms in self.groups.values()]
        return _unique(
            (arm, ranked[1] if arm == ranked[0] else ranked[0])
            for ranked in rankings
            if len(ranked) > 1
            for arm in ranked
        )

    @cached_property
    def sweep_pairs(self) -> list[Pair]:
        """Each controller against itself at the first swept value, unless the sweep leaves it as it was."""
        pairs = []
        for first, *others in self.by_controller.values():
            if any(self.values(arm, self.lead.key) != self.values(first, self.lead.key) for arm in others):
                pairs += [(arm, first) for arm in others]
        return pairs

    @property
    def family(self) -> int:
        """How many intervals of one measure hold together."""
        return max(1, len(self.all_pairs) + len(self.sweep_pairs))

    def ranking(self, arms: list[Arm]) -> list[Arm]:
        """Those with results, lowest in the leading measure first.

        They are ranked on the seeds that all finished, if there are any, so that failing on a hard seed
        gains nothing.
        """
        spent = {arm: values for arm in arms if (values := self.values(arm, self.lead.key))}
        shared = [seed for seed in self.seeds if all(seed in values for values in spent.values())]
        return sorted(spent, key=lambda arm: float(np.mean([spent[arm][s] for s in shared or spent[arm]])))


def arm_of(row: Row) -> Arm:
    value = row.get("sweep_value")
    if isinstance(value, float):
        value = float(f"{value:.12g}")  # 3 * 0.1 reads as 0.3
    return Arm(row["controller"], str(value) if isinstance(value, list | dict) else value)


def recorded_in(rows: list[Row], measures: Iterable[Measure]) -> list[Measure]:
    by_key = {measure.key: measure for measure in measures}
    return [measure for key, measure in by_key.items() if any(row.get(key) is not None for row in rows)]


def measure_mean(values: Iterable[float], measure: Measure) -> Interval | None:
    """The mean with its own, uncorrected interval, kept within what the measure can be."""
    array = np.fromiter(values, float)
    if not array.size:
        return None
    mean = mean_interval(array)
    return Interval(mean.value, max(mean.low, 0), min(mean.high, measure.highest)) if mean.bounded else mean


def _short_names(controllers: list[str]) -> dict[str, str]:
    """A user's controller goes by its class, unless that would name two alike."""
    short = {name: name.rpartition(":")[2] for name in controllers}
    uses = Counter(short.values())
    return {name: short[name] if uses[short[name]] == 1 else name for name in controllers}


def _unique(pairs: Iterable[Pair]) -> list[Pair]:
    return list(dict.fromkeys(pairs))
