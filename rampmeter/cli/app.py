"""Gathers the subcommands, and turns failures into a message and an exit status."""

import io
import logging
import sys
from importlib import import_module
from typing import Annotated

import typer

import rampmeter
from controller.errors import InputError, RunError

app = typer.Typer(
    help="Robust ramp metering with SUMO in the loop.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for name in (
    *("run", "compare", "report", "import", "corridor", "validate"),
    *("calibrate", "tune", "build", "solve", "paper", "pems"),
):
    app.command(name)(import_module(f"rampmeter.cli.{name}_command").command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"rampmeter {rampmeter.__version__}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    logging.basicConfig(format="%(message)s", level=logging.WARNING)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a terminal may lack a letter of a user's name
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
