"""How well the fast plant agrees with stored SUMO studies. docs/fast-plant.md states the method.

Each finished run is repeated on the fast plant, in closed loop, with the same settings and seed.
"""

import argparse
import time
from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullLocator
from scipy.stats import spearmanr

from rampmeter import load_scenario, read_results, run_scenario
from rampmeter.report.drawing import COLOURS, add_legend, house_style, panels, render
from rampmeter.results.folders import scenario_name

PLANTS = ["sumo", "macro"]
DAY_KINDS = ("demand", "weather", "incident")
# Runs are of one combination if their settings differ in these alone.
IMMATERIAL = {"seed", "backend", "gui", "extras", "plant"}


def paired_runs(folder: Path, fitted: str | None) -> pd.DataFrame:
    stored, rows = read_results(folder), []
    road = scenario_name(stored.scenario)
    scenario = stored.scenario.model_copy(update={"macro": load_scenario(fitted or road).macro})
    for settings, row in zip(stored.settings, stored.rows, strict=True):
        if "error" in row or settings.plant != "sumo":
            continue
        fast = settings.model_copy(
            update={"plant": "macro", "backend": "libsumo", "gui": False, "extras": []}
        )
        started = time.process_time()
        summary = run_scenario(scenario, fast).summary
        changed = settings.model_dump(
            exclude={*IMMATERIAL, "controller", "parameters"}, exclude_defaults=True
        )
        rows.append(
            {
                "road": road,
                "conditions": ", ".join(f"{key} {value}" for key, value in changed.items()) or "usual",
                "controller": f"{settings.controller} {settings.parameters or ''}".strip(),
                "seed": settings.seed,
                **{kind: row.get(f"day_{kind}", "fixed") for kind in DAY_KINDS},
                "sumo": row["delay_veh_h"],
                "macro": summary["delay_veh_h"],
                "macro_cpu_s": time.process_time() - started,
            }
        )
    return pd.DataFrame(rows)


def combinations(runs: pd.DataFrame) -> pd.DataFrame:
    groups = runs.groupby(["road", "conditions", "controller"])
    means = groups[[*PLANTS, "macro_cpu_s"]].mean().assign(seeds=groups.size())
    return means.assign(difference_percent=100 * (means["macro"] / means["sumo"] - 1))


def describe(means: pd.DataFrame, runs: pd.DataFrame) -> str:
    ranks = spearmanr(means["sumo"], means["macro"]).statistic if len(means) > 2 else float("nan")
    apart, single = means["difference_percent"].abs().mean(), spearmanr(runs["sumo"], runs["macro"]).statistic
    return (
        f"{len(means)} combinations of {means['seeds'].min()} to {means['seeds'].max()} seeds: "
        f"rank correlation {ranks:.2f}, mean relative difference {apart:.0f}%. "
        f"Over the {len(runs)} single runs, rank correlation {single:.2f}."
    )


def gains(runs: pd.DataFrame) -> pd.DataFrame:
    """Each combination's mean change of delay from no metering, on the seeds that both ran, in veh·h."""
    unmetered = runs[runs["controller"] == "none"]
    pairs = runs[runs["controller"] != "none"].merge(
        unmetered, on=["road", "conditions", "seed"], suffixes=("", "_none")
    )
    changes = pairs.assign(**{plant: pairs[plant] - pairs[f"{plant}_none"] for plant in PLANTS})
    return changes.groupby(["road", "conditions", "controller"])[PLANTS].agg(["mean", "sem", "size"])


def draw_gains(axes: Axes, changes: pd.DataFrame) -> None:
    """With one standard error each way."""
    (sumo, macro), errors = ([changes[plant, part] for plant in PLANTS] for part in ("mean", "sem"))
    axes.axline((0, 0), slope=1, c="0.3", lw=0.6)
    axes.errorbar(sumo, macro, *reversed(errors), "o", ms=4, c=COLOURS[0], elinewidth=0.6)
    reach = 1.05 * max((sumo.abs() + errors[0]).max(), (macro.abs() + errors[1]).max())
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), xlabel="Change from no metering in SUMO, veh·h")


def draw(runs: pd.DataFrame, means: pd.DataFrame, path: Path) -> None:
    roads = list(runs["road"].unique())
    with house_style():
        figure, grid = panels([2.6, 2.6], len(roads), top=0.5, gap=(0.6, 0.6))
        for axes, below, road in zip(*grid, roads, strict=True):
            draw_gains(below, gains(runs).loc[road])
            own = runs[runs["road"] == road]
            ends = [0.8 * own[PLANTS].min().min(), 1.2 * own[PLANTS].max().max()]
            axes.plot(ends, ends, c="0.3", lw=0.6)
            axes.plot(own["sumo"], own["macro"], ".", ms=3, c="0.65", label="One run")
            axes.plot(
                *means.loc[road, PLANTS].T.to_numpy(), "o", ms=4, c=COLOURS[0], label="A combination's mean"
            )
            axes.set(
                title=road, xscale="log", yscale="log", xlim=ends, ylim=ends, xlabel="Delay in SUMO, veh·h"
            )
            for axis in (axes.xaxis, axes.yaxis):
                axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
                axis.set_major_formatter("{x:g}")
                axis.set_minor_locator(NullLocator())
        grid[0, 0].set_ylabel("Delay on the fast plant, veh·h")
        grid[1, 0].set_ylabel("The same on the fast plant, veh·h")
        add_legend(figure, list(zip(*grid[0, 0].get_legend_handles_labels(), strict=True)))
        path.write_bytes(render(figure, "png"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path, help="SUMO's results, which the fit has not seen.")
    parser.add_argument("--fitted", help="The scenario whose fit to use. By default, the bundled one.")
    parser.add_argument("--out", type=Path, default=Path("out/plant-agreement"))
    arguments = parser.parse_args()
    runs = pd.concat([paired_runs(folder, arguments.fitted) for folder in arguments.folders])
    runs = runs.drop_duplicates(["road", "conditions", "controller", "seed"])
    means = combinations(runs)
    print(means.round(2).to_string())
    print(f"\nChange from no metering:\n{gains(runs).round(1).to_string()}")
    for kind in DAY_KINDS:
        days = runs.groupby(["road", kind])
        print(f"\n{days[PLANTS].mean().assign(seeds=days['seed'].nunique()).round(1).to_string()}")
    for road, own in runs.groupby("road"):
        changes = gains(own).xs("mean", axis=1, level=1)
        print(
            f"{road}: {describe(means.loc[road], own)} Over the {len(changes)} changes from no metering, "
            f"{spearmanr(changes['sumo'], changes['macro']).statistic:.2f}."
        )
    arguments.out.mkdir(parents=True, exist_ok=True)
    runs.to_csv(arguments.out / "runs.csv", index=False)
    draw(runs, means, arguments.out / "agreement.png")


if __name__ == "__main__":
    main()
