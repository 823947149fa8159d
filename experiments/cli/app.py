"""Gathers the subcommands, and turns failures into a message and an exit status."""

import logging
import sys

import typer

from controller.errors import InputError, RunError
from experiments.cli import build_command, compare_command, run_command, solve_command

app = typer.Typer(
    help="Robust ramp metering with SUMO in the loop.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command("run")(run_command.command)
app.command("compare")(compare_command.command)
app.command("build")(build_command.command)
app.command("solve")(solve_command.command)


def main() -> None:
    logging.basicConfig(format="%(message)s", level=logging.WARNING)
    try:
        app(prog_name="rampmeter")
    except InputError as error:
        _fail(str(error), 2)
    except RunError as error:
        _fail(str(error), 1)
    except OSError as error:
        if error.filename is None:
            _fail(str(error), 1)
        _fail(f"{error.filename}: {error.strerror}. Check the path and its permissions.", 2)


def _fail(message: str, status: int) -> None:
    print(f"Error: {message}", file=sys.stderr)
    sys.exit(status)
