"""Whether `confidence` means what it says, and what it trades. docs/results.md states the method."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.mixed_days import day_options
from rampmeter import Study, read_results
from rampmeter.analysis.intervals import percent_change
from rampmeter.report.drawing import COLOURS, house_style, panels, render

CONFIDENCES = [0.5, 0.8, 0.9, 0.975, 0.999]
PLANTS = {"macro": "the fast plant", "sumo": "SUMO"}


def sweep(road: str, arguments: argparse.Namespace) -> pd.DataFrame:
    study = Study(
        scenario=road,
        controllers=["none", "robust"],
        plant=arguments.plant,
        days="mixed",
        first_seed=arguments.first_seed,
        seeds=arguments.seeds,
        sweep={"confidence": CONFIDENCES},
    )
    stored, rows = read_results(study.run(arguments.out / road, jobs=arguments.jobs).attrs["folder"]), []
    for index, (settings, row) in enumerate(zip(stored.settings, stored.rows, strict=True)):
        held = stored.run(index).series.get("pinch_bound_held", np.zeros(0))
        waits = sum(ramp["vehicles"] * ramp["mean_wait_s"] for ramp in row["ramps"]) / 3600
        rows.append(
            {
                "confidence": "none" if settings.controller == "none" else f"{settings.confidence:g}",
                "held": np.nansum(held),
                "checked": np.isfinite(held).sum(),
                "delay_veh_h": row["delay_veh_h"],
                "freeway_veh_h": row["delay_veh_h"] - waits,
                "ramp_wait_s": row["mean_ramp_wait_s"],
            }
        )
    groups = pd.DataFrame(rows).groupby("confidence", sort=False)
    return groups.mean().assign(held=groups.apply(held_share)).drop(columns="checked")


def held_share(days: pd.DataFrame) -> str:
    """A day's checks are not independent, so the interval is that of a ratio over days."""
    short = percent_change(days["held"].to_numpy(float), days["checked"].to_numpy(float))
    return f"{100 + short.value:.1f}% ({100 + short.low:.1f} to {100 + short.high:.1f})" if short else ""


def draw(sweeps: dict[str, pd.DataFrame], plant: str, path: Path) -> None:
    with house_style():
        figure, grid = panels([2.2], len(sweeps), top=0.3, gap=(0.45, 0.6))
        for axes, (road, means) in zip(grid.flat, sweeps.items(), strict=True):
            points = means[["ramp_wait_s", "freeway_veh_h"]]
            axes.plot(*points.drop("none").T.to_numpy(), c="0.75")
            axes.plot(*points.loc["none"], "s", ms=5, c="0.4", label="No metering")
            for colour, (label, point) in zip(COLOURS, points.drop("none").iterrows(), strict=False):
                axes.plot(*point, "o", ms=5, c=colour, label=f"Confidence {label}")
            axes.margins(0.1)
            axes.set(title=f"{road}, on {PLANTS[plant]}", xlabel="Mean ramp wait, s")
        grid[0, -1].legend(loc="upper right")
        grid[0, 0].set_ylabel("Delay off the ramps, veh·h")
        path.write_bytes(render(figure, "png"))


def main() -> None:
    parser = day_options(__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/confidence-sweep"))
    arguments = parser.parse_args()
    sweeps = {road: sweep(road, arguments) for road in arguments.roads}
    for road, means in sweeps.items():
        print(f"{road} on {arguments.plant}\n{means.round(1).to_string()}")
    draw(sweeps, arguments.plant, arguments.out / "sweep.png")


if __name__ == "__main__":
    main()
