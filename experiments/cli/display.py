"""Progress on standard error, and results on standard output."""

import sys
from pathlib import Path

from rich.console import Console
from rich.progress import Progress
from rich.table import Table
from rich.text import Text

from experiments.comparison import Comparison


def progress_bar() -> Progress:
    return Progress(console=Console(stderr=True), redirect_stdout=False, transient=True)


def show_results(comparison: Comparison, report: Path) -> None:
    headings, *rows = comparison.table()
    table = Table(*headings)
    for row in rows:
        table.add_row(*map(Text, row))
    Console(width=None if sys.stdout.isatty() else 120).print(table)
    for line in [*comparison.verdicts(), *(f"Warning: {flag}" for flag in comparison.flags())]:
        print(line)
    print(f"Report: {report}")
