"""Means, differences paired by seed, and warnings, from the runs' summaries."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from scipy.special import stdtrit

HEADINGS = {
    "tts_veh_h": "Time spent, veh·h",
    "delay_veh_h": "Delay, veh·h",
    "congested_min": "Congested, min",
    "max_ramp_wait_s": "Longest ramp wait, s",
    "spillback_min": "Spillback, min",
}
MISHAPS = {
    "teleports": "teleports",
    "collisions": "collisions",
    "fallbacks": "failed solves",
    "vehicles_unfinished": "vehicles that did not arrive",
}


@dataclass(frozen=True)
class Comparison:
    rows: list[dict[str, Any]]
    """One for each run. A failed run has only `controller`, `seed` and `error`."""

    @property
    def controllers(self) -> list[str]:
        return list(dict.fromkeys(row["controller"] for row in self.rows))

    def values(self, controller: str, metric: str) -> dict[int, float]:
        return {
            row["seed"]: row[metric] for row in self.rows if row["controller"] == controller and metric in row
        }

    def table(self) -> list[list[str]]:
        """The headings, then each controller's means."""
        lines = [["Controller", "Runs", *HEADINGS.values()]]
        for name in self.controllers:
            columns = [list(self.values(name, metric).values()) for metric in HEADINGS]
            lines.append(
                [
                    name,
                    str(len(columns[0])),
                    *(f"{np.mean(column):.1f}" if column else "-" for column in columns),
                ]
            )
        return lines

    def verdicts(self) -> list[str]:
        """Each pair's difference in time spent. The 95% intervals hold together (Bonferroni)."""
        pairs, lines = list(combinations(self.controllers, 2)), []
        for reference, name in pairs:
            base, own = self.values(reference, "tts_veh_h"), self.values(name, "tts_veh_h")
            seeds = [seed for seed in base if seed in own]
            if not seeds:
                continue
            changes = (
                100
                * np.array([own[seed] - base[seed] for seed in seeds])
                / np.mean([base[seed] for seed in seeds])
            )
            mean, count = changes.mean(), len(seeds)
            if count == 1:
                lines.append(
                    f"{name} against {reference}: time spent {mean:+.1f}% on one seed, so with no interval."
                )
                continue
            margin = stdtrit(count - 1, 1 - 0.025 / len(pairs)) * changes.std(ddof=1) / np.sqrt(count)
            verdict = (
                "lower"
                if mean + margin < 0
                else "higher"
                if mean - margin > 0
                else "no detectable difference"
            )
            lines.append(
                f"{name} against {reference}: time spent {mean:+.1f}% "
                f"(95% interval {mean - margin:+.1f} to {mean + margin:+.1f}): {verdict}."
            )
        return lines

    def flags(self) -> list[str]:
        lines = [
            f"{row['controller']} failed on seed {row['seed']}, which its means leave out: {row['error']}"
            for row in self.rows
            if "error" in row
        ]
        for name in self.controllers:
            for metric, words in MISHAPS.items():
                if total := sum(self.values(name, metric).values()):
                    lines.append(f"{name}: {words}: {total}.")
        return lines
