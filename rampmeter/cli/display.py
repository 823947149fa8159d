"""Progress on standard error, and results on standard output."""

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from textwrap import fill
from time import monotonic
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table
from rich.text import Text

from rampmeter.analysis import verdicts
from rampmeter.report import tables
from rampmeter.report.day_tables import WORST, WORST_CHANGE, worst_days_note
from rampmeter.runs.measures import CONGESTION, DELAY, MEAN_WAIT, SPILLBACK
from rampmeter.studies.precision import stopping_note

PIPED_WIDTH = 160
HEADING_WIDTH = 9
LONG_WAIT_MIN = 10
RIVAL_COLUMNS = {
    tables.percent_heading(DELAY),
    tables.PERCENT_HEADING,
    *(measure.heading for measure in (CONGESTION, MEAN_WAIT, SPILLBACK)),
}


def progress_bar() -> Progress:
    return Progress(console=Console(stderr=True), redirect_stdout=False, transient=True)


def announce(line: str) -> None:
    print(line, file=sys.stderr)


class Forecast:
    """Says how long a study will take once its first run has ended, if that is long."""

    def __init__(self, at_once: int) -> None:
        self._at_once, self._began, self._is_due = at_once, monotonic(), True

    def __call__(self, done: float, total: float) -> None:
        minutes = (monotonic() - self._began) / 60 * math.ceil((total - done + 1) / self._at_once - 1)
        if self._is_due and minutes >= LONG_WAIT_MIN:
            announce(
                f"At this pace the other {total - done:,.0f} runs take about {minutes:,.0f} minutes. You can "
                "stop and resume. Fewer --seeds, or --plant macro, give a first answer sooner."
            )
        self._is_due = False


@contextmanager
def resumable() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        announce("Stopped. Finished runs are kept, and the same command resumes.")
        raise


def report_results(
    folder: Path, precision_percent: float = verdicts.DEFAULT_PRECISION_PERCENT, **options: Any
) -> None:
    """Builds a folder's report, with the options of `build_report`, and prints what it found."""
    # Commands that only show progress need not load matplotlib.
    from rampmeter.report.page import build_report

    report = build_report(folder, precision_percent=precision_percent, **options)
    comparison = report.comparison
    summary = report.tables["summary"]
    _print_table(summary, set(summary.headings), intervals={WORST_CHANGE.heading})
    if WORST.heading in summary.headings:
        print(worst_days_note(comparison), end="\n\n")
    if rivals := report.tables.get("against_best_other") or report.tables.get("against_reference"):
        enough = len(comparison.seeds) > verdicts.FEW_SEEDS
        # With so few seeds the intervals would bury the figures. The verdicts give those of delay.
        _print_table(rivals, RIVAL_COLUMNS, intervals=RIVAL_COLUMNS if enough else set())
    lines = [
        *verdicts.verdicts(comparison),
        *verdicts.headlines(comparison),
        stopping_note(folder, sum(map(len, comparison.runs.values()))),
        verdicts.precision_advice(comparison, precision_percent),
        *(f"Warning: {flag}" for flag in verdicts.flags(comparison)),
        f"Report: {report.page}",
    ]
    print("\n".join(filter(None, lines)))


def _print_table(table: tables.Table, columns: set[str], *, intervals: set[str]) -> None:
    """With its names, and the few other columns that fit a terminal."""
    kept = [n for n, cell in enumerate(table.rows[0]) if cell.is_name or table.headings[n] in columns]
    shown = Table(title=table.title, title_justify="left", box=box.SIMPLE_HEAD, padding=0, show_edge=False)
    for n in kept:
        # Broken here, since a terminal of 80 columns would break a long heading within its words.
        heading = "\n".join(
            fill(part, HEADING_WIDTH, break_long_words=False) for part in table.headings[n].split(", ")
        )
        # A narrow terminal folds a number rather than cut it short.
        shown.add_column(
            Text(heading), justify="left" if table.rows[0][n].is_name else "right", overflow="fold"
        )
    for row in table.rows:
        texts = [
            f"{cell.text}\n{cell.interval}".strip() if heading in intervals else cell.text
            for heading, cell in zip(table.headings, row, strict=True)
        ]
        shown.add_row(*(Text(texts[n], "bold" if row[n].sign else "") for n in kept))
    Console(width=None if sys.stdout.isatty() else PIPED_WIDTH).print(shown, "")
