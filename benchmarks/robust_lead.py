"""Sets `robust` against every other controller of a finished study, as the tables of docs/results.md."""

import argparse
import sys
from pathlib import Path

import pandas as pd

from rampmeter import read_results
from rampmeter.analysis.intervals import (
    Interval,
    mean_interval,
    percent_change,
    worst_fifth,
    worst_fifth_change,
)

MEANS = {"congested_min": 0, "mean_ramp_wait_s": 0, "max_ramp_wait_s": 0, "spillback_min": 1}
"""With the decimals shown."""


def shown(change: Interval | None, unit: str = "", places: int = 0) -> str:
    if change is None:
        return ""
    text = f"{change.value:+.{places}f}{unit}"
    if change.bounded:
        text += f" ({change.low:+.{places}f} to {change.high:+.{places}f})"
    return text.replace("-", "−")


def describe(folder: Path) -> None:
    runs = pd.DataFrame(read_results(folder).rows)
    table = runs.pivot(index="seed", columns="controller", values=["delay_veh_h", *MEANS]).dropna()
    if table.empty or "robust" not in table["delay_veh_h"]:
        sys.exit(
            f"{folder}: no seed has finished under `robust` and all the others. Run or resume `compare`."
        )
    delay, names = table["delay_veh_h"], runs["controller"].unique()
    family, robust = len(names) - 1, delay["robust"].to_numpy()
    typical = delay["robust"].sort_values().index[len(delay) // 2]
    print(
        f"{folder}: the {len(delay)} seeds that all finished. The middle one by robust's delay is {typical}."
    )
    print("| Controller | Delay | From none | Worst fifth |", " | ".join(MEANS), "|")
    for name in names:
        own = delay[name].to_numpy()
        change = shown(percent_change(own, delay["none"].to_numpy(), family), "%") if "none" in names else ""
        means = (f"{table[key][name].mean():.{places}f}" for key, places in MEANS.items())
        print(f"| `{name}` | {own.mean():.0f} | {change} | {worst_fifth(own):.0f} |", " | ".join(means), "|")
    print("| Robust against | Delay | Worst fifth |", " | ".join(MEANS), "|")
    for name in names[names != "robust"]:
        other = delay[name].to_numpy()
        cells = [
            shown(percent_change(robust, other, family), "%", 1),
            shown(worst_fifth_change(robust, other, family)),
        ]
        for key, places in MEANS.items():
            changes = (table[key]["robust"] - table[key][name]).to_numpy()
            cells.append(shown(mean_interval(changes, family), places=places))
        print(f"| `{name}` |", " | ".join(cells), "|")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="+", type=Path, help="Folders that `compare` wrote.")
    for folder in parser.parse_args().studies:
        describe(folder)


if __name__ == "__main__":
    main()
