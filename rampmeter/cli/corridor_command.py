"""`rampmeter corridor`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rampmeter.cli import options

DateOrder = Annotated[str | None, Option(help="month-first or day-first, for files that do not show which.")]


def command(
    files: Annotated[
        list[Path],
        Argument(metavar="FILE...", help="PeMS files and metadata, or plain tables of stations and counts."),
    ],
    hours: Annotated[str, Option(help="Such as 5-9 or 15:30-19. Start before the queue forms.")],
    out: Annotated[Path, Option(help="The folder for the scenario.")],
    postmiles: Annotated[str | None, Option(help="Such as 36.2-42. By default, all.")] = None,
    dates: Annotated[
        str | None, Option(help="Those to fit, such as 2014-02-03..2014-02-05. By default, the weekdays.")
    ] = None,
    freeway: Annotated[str | None, Option(help="Such as 210W, if PeMS files hold several.")] = None,
    date_order: DateOrder = None,
    rounds: Annotated[int, Option(min=0, max=20, help="Of runs in SUMO. 0 gives a quick, rough draft.")] = 3,
    jobs: options.Jobs = None,
) -> None:
    """Make a scenario from a freeway's detector data, fitted so that SUMO has the measured queues."""
    from rampmeter.cli.display import announce, resumable
    from rampmeter.corridors.making import SCENARIO, make_corridor

    with resumable():
        made = make_corridor(
            files,
            out,
            hours=hours,
            postmiles=postmiles,
            dates=dates,
            freeway=freeway,
            date_order=date_order,
            rounds=rounds,
            jobs=jobs,
            announce=announce,
        )
    print(f"{made.summary}\nScenario: {out / SCENARIO}")
