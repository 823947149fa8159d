"""`rampmeter calibrate`."""

from typing import Annotated

from typer import Option

from experiments.cli import options
from experiments.cli.scenario_output import Jobs, announce, scenario_target


def command(
    scenario: options.ScenarioName,
    out: options.Out,
    seeds: Annotated[int, Option(min=1, max=100, help="Runs of each controller at each scale.")] = 2,
    scale: Annotated[
        list[float] | None, Option(help="Multiplies every flow. Repeat it for several. By default 1 and 1.2.")
    ] = None,
    demand: options.Demand = "peak",
    end: options.End = None,
    jobs: Jobs = None,
) -> None:
    """Fit each link's diagram and each merge's capacity to SUMO runs."""
    import pandas as pd

    from experiments.calibration import DEFAULT_SCALES, FITS, calibrate
    from networks.scenario_files import load_scenario, save_scenario, scenario_path

    loaded, target = load_scenario(scenario), scenario_target(scenario_path(scenario), out)
    fitted = calibrate(
        loaded,
        out,
        seeds=seeds,
        scales=scale or DEFAULT_SCALES,
        demand=demand,
        end_s=end,
        jobs=jobs,
        announce=announce,
    )
    save_scenario(fitted, target, like=scenario_path(scenario))
    fits = pd.read_csv(out / FITS, dtype=str, keep_default_na=False).set_index("link")
    print(fits.rename(columns=lambda name: name.partition("_")[0]).to_string(index_names=False))
    print(f"A link with no breakdown keeps its capacity, unless it carried more. Units are in {out / FITS}.")
    print(f"Scenario: {target}")
