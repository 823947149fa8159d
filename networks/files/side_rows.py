"""Tells a table's data from the rows that people put around it: units, totals and footnotes."""

import re
from collections.abc import Sequence
from functools import lru_cache

from networks.files.cell_values import is_moment, words
from networks.files.units import FLOW_VEH_H

_SUMMARY = re.compile(
    r"\b(?:(?:sub|grand)?totals?|totale|totaal|sum|summe|gesamt|mean|averages?|avg|median|m..imum|std|stdev)\b"
    r"|^(?:min|max|sd|all|all day|overall|σ|∑)$"
)
_FIGURE = re.compile(r"\s*[+-]?[.,]?\d")
_FILLER = re.compile(r"grand|sub|of|for|the|per|day|daily|(?:station|detector|lane|ramp)s?|corridor")
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A|\d|#+$)|//")
_FOOTNOTE = re.compile(r"\*|(?i:source|notes?|units?|exported|generated)\b")


def is_summary(cell: str) -> bool:
    return bool(_SUMMARY.search(" ".join(words(cell[:100]))))


def is_units_row(cells: list[str]) -> bool:
    """Whether a row right under the column names holds no number, date or time."""
    return not any(_FIGURE.match(cell) and not FLOW_VEH_H.factor(" ".join(words(cell))) for cell in cells)


def is_note(cells: list[str]) -> bool:
    """A comment, or a sentence on a line of its own."""
    first = next(filter(None, map(str.strip, cells)))
    if first[0].isdigit():
        return False
    if sum(bool(cell.strip()) for cell in cells) == 1 and first[0].isalpha() and " " in first:
        return not is_moment(first)
    return bool(_COMMENT.match(first) or (_FOOTNOTE.match(first) and not _has_readings(cells)))


def _has_readings(cells: list[str]) -> bool:
    """A plain number, and another figure of any kind. A station's name may start as a footnote does."""
    figures = [cell.strip() for cell in cells if _FIGURE.match(cell)]
    return len(figures) > 1 and any(re.fullmatch(r"[+-]?[\d.,]+", cell) for cell in figures)


def is_aside(cells: list[str], keys: Sequence[int], name: int | None = None) -> bool:
    """A note or a summary.

    `keys` are the columns that tell the rows of data apart, such as their times. `name` is that of a place.
    """
    marks = [cells[key].strip() for key in keys if key < len(cells)]
    names = [cells[name].strip()] if name is not None and name < len(cells) else []
    if marks and all(mark[:1].isdigit() and mark[-1].isdigit() for mark in marks + names):
        return False
    if not (marks and all(marks) and any(map(_names_a_place, names))):
        marks += names
    return is_note(cells) or any(map(is_summary, marks if any(marks) or not keys else cells))


@lru_cache(maxsize=1024)  # each name comes again in every interval
def _names_a_place(cell: str) -> bool:
    """Median Rd does, and Median of all stations does not."""
    return any(not (is_summary(word) or _FILLER.fullmatch(word)) for word in words(cell[:100]))
