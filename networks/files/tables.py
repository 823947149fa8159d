"""Streams the rows of a table however it was saved: delimited text, gzipped or not, or an Excel workbook."""

import csv
import gzip
import io
import math
import re
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from functools import cached_property, partial
from itertools import chain, groupby, islice, starmap, tee
from pathlib import Path
from typing import Any

from controller.errors import InputError
from networks.files.cell_values import decimal_mark, parse_number
from networks.files.side_rows import is_aside, is_note, is_summary, is_units_row
from networks.files.text import detect_encoding, error_handler, read_start, too_large, with_windows_letters

MAX_WORKBOOK_BYTES = 200_000_000
"""Unpacked, since a workbook is read whole."""
MAX_LINE_LENGTH = 100_000
HEAD_ROWS = 100
_MAX_TOTALS = 10

Row = tuple[int, list[str]]
"""A line's number and its cells."""


class Sheet:
    """One table. `rows()` starts again each time, and leaves out empty rows."""

    def __init__(self, path: Path, rows: Callable[[], Iterator[Row]], usual_mark: str | None) -> None:
        self.path, self.rows, self._usual_mark = path, rows, usual_mark
        self.head = list(islice(rows(), HEAD_ROWS))

    @cached_property
    def _mark(self) -> str | None:
        return decimal_mark(cell for _, cells in self.head for cell in cells) or self._usual_mark

    def number(self, cell: str) -> float:
        return parse_number(cell, self._mark)

    def units_under(self, header: Row) -> list[str]:
        """Each column's cell of the row of units, or an empty one if there is no such row."""
        width = len(header[1])
        return [*(self._units_row(header) or []), *[""] * width][:width]

    def _units_row(self, header: Row) -> list[str] | None:
        cells = next((cells for line, cells in self.head if line > header[0]), header[1])
        if cells == header[1] or not is_units_row(cells) or (is_note(cells) and not any(cells[1:])):
            return None
        return cells

    def notes_around(self, header: Row) -> list[Row]:
        """The titles above a header, and the first notes under it."""
        notes = (row for row in self.rows() if row[0] < header[0] or (row[0] > header[0] and is_note(row[1])))
        return list(islice(notes, 2 * HEAD_ROWS))

    def without_totals(self, rows: list[Row], columns: Iterable[int], key: int | None = None) -> list[Row]:
        """Leaves out the last rows, where a label or their numbers show that they sum up the `columns`.

        A row with a digit in its `key` column is data.
        """

        def is_sum(column: int) -> bool:
            with suppress(ValueError):
                *parts, last = (self.number(cells[column]) for _, cells in rows[:end])
                plain = key is not None or (len(parts) > 2 and last > max(parts))
                return plain and math.isclose(sum(parts), last, rel_tol=0.005)
            return False

        def is_label(column: int, cell: str) -> bool:
            remark = key is None and column > 0 and " " in cell.strip()  # such as "total closure"
            return (
                is_summary(cell) and not remark and all(cells[column] != cell for _, cells in rows[: end - 1])
            )

        end, summed = len(rows), list(columns)
        while end > max(1, len(rows) - _MAX_TOTALS):
            last = rows[end - 1][1]
            if key is not None and re.search(r"\d", last[key]):
                break
            if not any(starmap(is_label, enumerate(last))) and not all(map(is_sum, summed)):
                break
            end -= 1
        return rows[:end]

    def rows_under(self, header: Row, keys: Sequence[int] = (), name: int | None = None) -> Iterator[Row]:
        """The rows of data after a header, each as wide as it, without repeated headers, units and notes.

        `keys` are the columns that tell rows apart. A row that has a label such as Total there is left out.
        So it is with the column of a place's `name`, unless the keys are filled and the label says more.
        """
        start, names = header
        width = max(index for index, heading in enumerate(names) if heading.strip()) + 1
        units = self._units_row(header)
        for line, cells in self.rows():
            if line <= start or cells in (names, units) or is_aside(cells, keys, name):
                continue
            if any(cell.strip() for cell in cells[width:]):
                raise self.fault(
                    line, "more cells than column names. Name every column, and write decimals with a point."
                )
            yield line, cells[: len(names)] + [""] * (len(names) - len(cells))

    def fault(self, line: int, text: object, column: str | None = None) -> InputError:
        place = f", column '{column.strip()}'" if column else ""
        return InputError(f"{self.path}, line {line}{place}: {text}")


def read_sheets(path: Path, max_bytes: int) -> list[Sheet]:
    """A workbook's sheets, or a text file as one. The content tells which, whatever the file's name."""
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is a folder or a pipe. Name the files themselves.")
    start = read_start(path, 4)
    if path.stat().st_size > max_bytes:
        raise too_large(path, max_bytes)
    if start == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{path}: an old or locked Excel workbook. Save it as .xlsx or CSV.")
    if start == b"PK\x03\x04":
        sheets = [Sheet(path, partial(iter, rows), ".") for rows in _workbook_rows(path)]
    else:
        lines = partial(_lines, path, start.startswith(b"\x1f\x8b"), max_bytes)
        separator = _separator(line for _, line in islice(lines(), HEAD_ROWS))
        sheets = [Sheet(path, lambda: _split(lines(), separator), "." if separator == "," else None)]
    if not any(sheet.head for sheet in sheets):
        raise InputError(f"{path}: the file is empty. Export or download it again.")
    return sheets


def _lines(path: Path, packed: bool, max_bytes: int) -> Iterator[tuple[int, str]]:
    try:
        with gzip.open(path) if packed else path.open("rb") as raw:
            encoding, length = detect_encoding(raw.read(4)), 0
            raw.seek(0)
            with io.TextIOWrapper(raw, encoding, error_handler(encoding)) as text:
                for number, line in enumerate(iter(partial(text.readline, MAX_LINE_LENGTH), ""), 1):
                    length += len(line)
                    if len(line) == MAX_LINE_LENGTH:
                        raise InputError(
                            f"{path}, line {number}: over {MAX_LINE_LENGTH:,} characters. "
                            "Check that it is the right file."
                        )
                    if length > max_bytes:
                        raise too_large(path, max_bytes)
                    yield number, line if line.isascii() else with_windows_letters(line)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path}: the gzip data is damaged or cut short. Download it again.") from None


def _separator(lines: Iterable[str]) -> str:
    """The one on most lines in a row. A tie goes against the comma, which may be a decimal mark."""
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in lines if line.strip()]

    def longest_run(separator: str) -> int:
        runs = groupby(separator in line for line in unquoted)
        return max((len(list(run)) for present, run in runs if present), default=0)

    return max("\t;|,", key=longest_run)


def _split(lines: Iterator[tuple[int, str]], separator: str) -> Iterator[Row]:
    while numbered := next(lines, None):
        number, line = numbered
        cells = line.rstrip("\n").split(separator)  # several times as fast as the csv module
        if '"' in line:
            # A quoted cell may span lines. A stray mark, as in PeMS's station names, stays text.
            lines, ahead = tee(lines)
            record = chain([line], (text for _, text in islice(ahead, HEAD_ROWS)))
            with suppress(csv.Error):
                cells = next(csv.reader(record, delimiter=separator, skipinitialspace=True, strict=True))
                lines = ahead
            del ahead, record  # a copy left behind would hold on to every later line
        if any(map(str.strip, cells)) and not line.startswith("```"):
            yield number, cells


def _workbook_rows(path: Path) -> list[list[Row]]:
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked <= MAX_WORKBOOK_BYTES:
            with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
                book = openpyxl.load_workbook(file, read_only=True, data_only=True)
                return [list(_sheet_rows(sheet)) for sheet in book.worksheets]
    except Exception:  # openpyxl lets through whatever its zip and XML readers raise
        raise InputError(
            f"{path}: not a readable .xlsx workbook. Unpack a zip file, or save it as .xlsx or CSV."
        ) from None
    raise InputError(f"{path}: unpacks to over {MAX_WORKBOOK_BYTES // 10**6} MB. Save it as CSV.")


def _sheet_rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some writers declare too few rows
    for number, row in enumerate(sheet.iter_rows(), 1):
        cells = [_cell_text(cell) for cell in row]
        if any(map(str.strip, cells)):
            yield number, cells


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime):  # stored as a fraction of a day, so it may fall just short of a second
        return f"{value + timedelta(seconds=0.5):%Y-%m-%d %H:%M:%S}"
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, int | float) and cell.number_format.endswith("0%"):
        return f"{100 * value:.10g}%"
    return "" if value is None else str(value)
