"""Whether `confidence` means what it says, and what it trades. docs/results.md states the method."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from rampmeter import Study, read_results
from rampmeter.report.drawing import COLOURS, house_style, panels, render

CONFIDENCES = [0.5, 0.8, 0.9, 0.975, 0.999]


def sweep(road: str, arguments: argparse.Namespace) -> pd.DataFrame:
    study = Study(
        scenario=road,
        controllers=["none", "robust"],
        plant=arguments.plant,
        days="mixed",
        first_seed=1200,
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
    means = pd.DataFrame(rows).groupby("confidence", sort=False).mean()
    return means.assign(held=means["held"] / means["checked"]).drop(columns="checked")


def draw(sweeps: dict[str, pd.DataFrame], path: Path) -> None:
    with house_style():
        figure, grid = panels([2.2], len(sweeps), top=0.3, gap=(0.45, 0.6))
        for axes, (road, means) in zip(grid.flat, sweeps.items(), strict=True):
            points = means[["ramp_wait_s", "freeway_veh_h"]]
            axes.plot(*points.drop("none").T.to_numpy(), "o-", ms=4, c=COLOURS[0])
            axes.plot(*points.loc["none"], "s", ms=4, c="0.4")
            for label, point in points.iterrows():
                axes.annotate(label, tuple(point), (4, 3), textcoords="offset points")
            axes.margins(0.15)
            axes.set(title=road, xlabel="Mean ramp wait, s")
        grid[0, 0].set_ylabel("Delay off the ramps, veh·h")
        path.write_bytes(render(figure, "png"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("roads", nargs="*", default=["i880", "ca92_101"])
    parser.add_argument("--plant", choices=["macro", "sumo"], default="macro")
    parser.add_argument("--seeds", type=int, default=100, help="Mixed days, from seed 1200.")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--out", type=Path, default=Path("out/confidence-sweep"))
    arguments = parser.parse_args()
    sweeps = {road: sweep(road, arguments) for road in arguments.roads}
    for road, means in sweeps.items():
        print(f"{road} on {arguments.plant}\n{means.round(3).to_string()}")
    draw(sweeps, arguments.out / "sweep.png")


if __name__ == "__main__":
    main()
