"""`rampmeter compare`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from controller.errors import RunError
from rampmeter.cli import options


@options.with_settings(
    "controllers", "seeds", "first_seed", "precision", "max_seeds", "sweep", *options.SHARED_SETTINGS
)
def command(
    typed: dict[str, Any],
    scenario: Annotated[
        str,
        Argument(
            metavar="SCENARIO", help="i880, ca92_101, a scenario's TOML file or folder, or a study's file."
        ),
    ],
    out: options.OptionalOut = None,
    jobs: options.Jobs = None,
    scheduler: Annotated[
        str | None,
        Option(metavar="ADDRESS", help="Run on this Dask cluster: tcp://HOST:PORT, or its JSON file."),
    ] = None,
) -> None:
    """Run several controllers on the same seeds, and report their differences."""
    from networks.files.toml import validate
    from networks.scenarios.loading import load_scenario
    from rampmeter.analysis.verdicts import DEFAULT_PRECISION_PERCENT
    from rampmeter.cli.display import Forecast, announce, progress_bar, report_results, resumable
    from rampmeter.studies.study import Study, is_study_file, read_study
    from rampmeter.workers.pool import usable_cores

    if is_study_file(Path(scenario)):
        study, plan = read_study(Path(scenario), typed)
    else:
        study = validate(Study, typed | {"scenario": load_scenario(scenario)}, "command line")
        plan = study.plan()
    with resumable(), progress_bar() as bar:
        task = bar.add_task("Simulating", total=None)
        forecast = Forecast(jobs or usable_cores())

        def progress(done: float, total: float) -> None:
            bar.update(task, completed=done, total=total)
            if not scheduler:  # a cluster's size is not known here
                forecast(done, total)

        table = study.run(
            out,
            jobs=jobs,
            scheduler=scheduler,
            announce=announce,
            progress=progress,
            plan=plan,
        )
    report_results(table.attrs["folder"], study.precision or DEFAULT_PRECISION_PERCENT)
    if errors := list(table["error"].dropna()) if "error" in table else []:
        raise RunError(f"{len(errors)} of {len(table)} runs failed. The first: {errors[0]}")
