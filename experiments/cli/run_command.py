"""`rampmeter run`."""

from typing import Annotated

from typer import Option

from experiments.cli import options


def command(
    scenario: options.ScenarioName,
    out: options.Out,
    controller: Annotated[
        str, Option(help="none, alinea, nominal, robust, robust-paper or module:Class.")
    ] = "robust",
    seed: options.Seed = 1,
    demand: options.Demand = "peak",
    demand_scale: options.DemandScale = 1.0,
    confidence: options.Confidence = 0.975,
    solver: options.Solver = "auto",
    backend: options.Backend = "libsumo",
    gui: options.Gui = False,
    end: options.End = None,
    assignments: options.Assignments = None,
) -> None:
    """Run one controller on a scenario."""
    from experiments.cli.display import progress_bar, report_results
    from experiments.result_files import write_run
    from experiments.result_folders import claim_folder, refuse_other_settings
    from experiments.run import check_settings, run_scenario
    from experiments.settings import settings_from_options
    from networks.scenario_files import load_scenario

    loaded = load_scenario(scenario)
    settings = settings_from_options(locals(), parameters=options.parse_assignments(assignments))
    check_settings(loaded, settings)
    refuse_other_settings(out, [settings])
    claim_folder(out, loaded, [settings], [out])
    with progress_bar() as bar:
        task = bar.add_task("Simulating")
        result = run_scenario(
            loaded, settings, out / "sumo", lambda done, total: bar.update(task, completed=done, total=total)
        )
    write_run(out, settings, result)
    report_results(out)
