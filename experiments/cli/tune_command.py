"""`rampmeter tune`."""

from typing import Annotated

from typer import Context, Option

from controller.errors import InputError
from experiments.cli import options
from experiments.cli.scenario_output import Jobs, announce, scenario_target


def command(
    context: Context,
    scenario: options.ScenarioName,
    out: options.Out,
    controller: Annotated[str, Option(help="A built-in name, module:Class or file.py:Class.")],
    budget: Annotated[int, Option(min=12, max=1500, help="The most runs to spend.")] = 48,
    search: Annotated[
        list[str] | None, Option(metavar="KEY=LOW,HIGH", help="Search this instead of the usual ranges.")
    ] = None,
    parameters: options.Assignments = None,
    demand: options.Demand = "peak",
    detectors: options.Detectors = "clean",
    faults: options.FaultLevels = None,
    end_s: options.End = None,
    jobs: Jobs = None,
) -> None:
    """Search a controller's parameters for the least time spent, on seeds from 1000."""
    import pandas as pd

    from experiments.result_files import write_csv
    from experiments.settings import RunSettings
    from experiments.study import run_study
    from experiments.tuning import tune
    from networks.scenario_files import load_scenario, save_scenario, scenario_path
    from networks.toml_files import validate

    loaded, target = load_scenario(scenario), scenario_target(scenario_path(scenario), out)
    typed = options.given_options(context)
    settings = validate(
        RunSettings, {key: typed[key] for key in typed if key in RunSettings.model_fields}, "command line"
    )
    # Earlier tuning would give this controller a head start.
    untuned = loaded.model_copy(update={"controllers": {}})
    candidates = tune(
        settings,
        lambda runs: run_study(untuned, runs, out, jobs, announce),
        ramps=len(loaded.on_ramps),
        budget=budget,
        ranges=dict(map(_parse_range, search or [])),
    )
    table = pd.DataFrame(
        {"seeds": len(one.time_spent), "mean_tts_veh_h": round(one.mean, 1), **one.parameters}
        for one in candidates
    )
    write_csv(out / "candidates.csv", table)
    tuned = loaded.controllers | {settings.controller: candidates[0].parameters}
    save_scenario(loaded.model_copy(update={"controllers": tuned}), target, like=scenario_path(scenario))
    print(table.to_string(index=False, na_rep="default"))
    print(f"The first row is the best. Only means over the same seeds compare.\nScenario: {target}")


def _parse_range(text: str) -> tuple[str, tuple[float, float]]:
    key, _, ends = text.partition("=")
    try:
        low, high = map(float, ends.split(","))
        if -1e12 < low < high < 1e12:
            return key.strip(), (low, high)
    except ValueError:
        pass
    raise InputError(f"--search {text}: write it as KEY=LOW,HIGH, with LOW below HIGH.")
