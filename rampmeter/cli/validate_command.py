"""`rampmeter validate`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from rampmeter.cli import options
from rampmeter.cli.corridor_command import DateOrder


def command(
    scenario: options.ScenarioName,
    out: options.Out,
    demand: Annotated[str, Option(help="One of the scenario's demands, such as 2014-02-06.")] = "peak",
    data: Annotated[
        list[Path] | None,
        Option(
            metavar="FILE", help="Measurements. Repeat it for several. By default, those that corridor kept."
        ),
    ] = None,
    date: Annotated[str | None, Option(help="The measured day. By default, the demand's name.")] = None,
    start: Annotated[
        str | None, Option(metavar="HH:MM", help="The time of day at which the simulation's clock reads 0.")
    ] = None,
    hours: Annotated[str | None, Option(help="Compare only these, such as 6-9.")] = None,
    seed: options.Seed = 1,
    date_order: DateOrder = None,
) -> None:
    """Run a day in SUMO, and set its counts, speeds and queue beside the measured ones."""
    from rampmeter.cli.display import announce, progress_bar
    from rampmeter.validating.validation import validate_scenario

    with progress_bar() as bar:
        task = bar.add_task("Simulating")
        found = validate_scenario(
            scenario,
            out,
            demand=demand,
            data=data or (),
            date=date,
            start=start,
            hours=hours,
            seed=seed,
            date_order=date_order,
            announce=announce,
            progress=lambda done, total: bar.update(task, completed=done, total=total),
        )
    print("\n".join([*found.verdict, f"Report: {found.page}"]))
