"""`rampmeter compare`."""

import sys
from typing import Annotated

from typer import Option

from controller.errors import RunError
from experiments.cli import options


def command(
    scenario: options.ScenarioName,
    out: options.Out,
    controllers: Annotated[
        str, Option(help="Separated by commas. The first is the reference.")
    ] = "none,alinea,nominal,robust",
    seeds: Annotated[int, Option(min=1, max=1000, help="How many seeds each controller runs.")] = 10,
    first_seed: options.Seed = 1,
    demand: options.Demand = "peak",
    demand_scale: options.DemandScale = 1.0,
    confidence: options.Confidence = 0.975,
    solver: options.Solver = "auto",
    backend: options.Backend = "libsumo",
    gui: options.Gui = False,
    end: options.End = None,
    assignments: options.Assignments = None,
    jobs: Annotated[int | None, Option(min=1, help="Runs at a time. By default, one for each core.")] = None,
) -> None:
    """Run several controllers on the same seeds, and report their differences."""
    from experiments.cli.display import progress_bar, report_results
    from experiments.result_folders import refuse_other_settings
    from experiments.settings import settings_from_options
    from experiments.study import plan_runs, run_study
    from networks.scenario_files import load_scenario

    loaded = load_scenario(scenario)
    settings = settings_from_options(locals(), parameters=options.parse_assignments(assignments))
    runs = plan_runs(settings, controllers.split(","), range(first_seed, first_seed + seeds))
    refuse_other_settings(out, runs)
    with progress_bar() as bar:
        task = bar.add_task("Simulating", total=len(runs))

        def announce(line: str) -> None:
            bar.advance(task)
            print(line, file=sys.stderr)

        rows = run_study(loaded, runs, out, jobs, announce)
    report_results(out)
    if failed := [row for row in rows if "error" in row]:
        raise RunError(f"{len(failed)} of {len(rows)} runs failed. The first: {failed[0]['error']}")
