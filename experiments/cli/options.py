"""The options that several commands share."""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from controller.errors import InputError

ScenarioName = Annotated[str, Argument(metavar="SCENARIO", help="i880, ca92_101, or a scenario TOML file.")]
Out = Annotated[Path, Option(help="The folder for the results.")]
Seed = Annotated[int, Option(min=0, max=2**31 - 1, help="Decides the arrivals and the drivers.")]
Demand = Annotated[str, Option(help="One of the scenario's demands, such as peak or paper.")]
DemandScale = Annotated[float, Option(min=0.01, max=10, help="Multiplies every flow.")]
Confidence = Annotated[float, Option(help="The probability with which each chance constraint holds.")]
Solver = Annotated[str, Option(help="auto, gurobi or highs.")]
Backend = Annotated[str, Option(help="libsumo or traci.")]
Gui = Annotated[bool, Option("--gui", help="Show the run in sumo-gui.")]
End = Annotated[float | None, Option(metavar="SECONDS", help="Stop then, instead of when all have arrived.")]
Assignments = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="A controller's parameter.")
]


def parse_assignments(assignments: list[str] | None) -> dict[str, Any]:
    parameters = {}
    for assignment in assignments or []:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise InputError(f"--set {assignment}: write it as KEY=VALUE.")
        try:
            parameters[key] = json.loads(text)
        except ValueError:
            parameters[key] = text
    return parameters
