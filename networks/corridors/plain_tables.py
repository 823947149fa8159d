"""Any agency's detector data, as a table of stations and tables of counts."""

import csv
import io
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date, datetime, time, timedelta
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np

from controller.errors import InputError, suggest
from networks.corridors.measurements import (
    INTERVAL_S,
    KINDS,
    MAINLINE,
    OFF_RAMP,
    ON_RAMP,
    Detector,
    Measurements,
    Span,
)
from networks.files.cell_values import DateOrder, parse_moment, quoted, words
from networks.files.tables import Row, Sheet
from networks.files.text import UNREADABLE, not_unicode, spreadsheet_text, write_atomically
from networks.files.time_columns import find_time_columns
from networks.files.units import FLOW_VEH_H, LENGTH_M, PER_ROW, split_unit
from networks.pems.dates import CURE, judge_order, written_dates
from networks.pems.records import Reading, code, quantity_reader, si_unit

# The words with which each column's heading may start. A unit may follow.
_HEADINGS = {
    "station": ("station", "detector"),
    "kind": ("kind", "type"),
    "position": ("position", "postmile", "milepost"),
    "lanes": ("lanes",),
    "direction": ("direction",),
    "flow": ("count", "counts", "flow", "volume"),
    "speed": ("speed",),
    "occupancy": ("occupancy",),
}
_KINDS = {code(kind): kind for kind in KINDS} | {"ML": MAINLINE, "OR": ON_RAMP, "FR": OFF_RAMP}
_DIRECTIONS = {"RISING": 1, "FALLING": -1}
_EXAMPLES = {"flow": "flow (veh/h)", "speed": "speed (km/h)", "occupancy": "occupancy (%)"}


class PlainTable:
    """A sheet with a column of stations, and one of positions or of counts."""

    def __init__(self, sheet: Sheet, header: Row) -> None:
        self.sheet, self._header = sheet, header
        self._columns: dict[str, int] = {}
        for column, role in enumerate(map(_role, header[1])):
            if role in self._columns:
                raise sheet.fault(header[0], f"two columns give the {role}. Keep one, over all lanes.")
            if role:
                self._columns[role] = column

    @classmethod
    def find(cls, sheet: Sheet) -> "PlainTable | None":
        for row in sheet.head:
            roles = set(map(_role, row[1]))
            if "station" in roles and roles & {"position", "flow"}:
                return cls(sheet, row)
        return None

    def has(self, role: str) -> bool:
        return role in self._columns

    def detectors(self) -> list[Detector]:
        sheet, found, directions = self.sheet, dict[str, Detector](), set()
        for role in ("kind", "lanes"):
            if not self.has(role):
                raise sheet.fault(self._header[0], f"no column is named {role}. Add one.")
        metres = self._unit("position", self._length_unit, "position (km)")
        for line, cells in sheet.rows_under(self._header, [self._columns["kind"]], self._columns["station"]):
            row = {role: cells[column] for role, column in self._columns.items()}
            name = self._name(line, row["station"])
            try:
                kind = _KINDS[_choice(row["kind"], _KINDS, KINDS)]
                sign = _DIRECTIONS[
                    _choice(row.get("direction", "rising"), _DIRECTIONS, ("rising", "falling"))
                ]
                number, typed = split_unit(row["position"])
                postmile = sheet.number(number) * (LENGTH_M.unit(typed) or metres) / metres
                lanes = sheet.number(row["lanes"]) if row["lanes"].strip() or kind == MAINLINE else 1
                if lanes not in range(1, 13):
                    raise ValueError(f"it has {lanes:g} lanes. Give a whole number from 1 to 12.")
                directions.add(sign)
                if len(directions) > 1:
                    raise ValueError("both directions are listed. Keep the stations of one.")
                detector = Detector(name, kind, sign * metres * postmile, int(lanes), postmile)
                if found.setdefault(name, detector) != detector:
                    raise ValueError(f"station '{name}' is listed twice. Remove one.")
            except ValueError as error:
                raise sheet.fault(line, error) from None
        if not found:
            raise sheet.fault(
                self._header[0], "no station is listed under these headings. Add a row for each."
            )
        return list(found.values())

    def readings(self, given: DateOrder | None, note: Callable[[str], None]) -> Iterator[Reading]:
        """It takes three passes: over the dates, over the times, and over the values."""
        sheet = self.sheet
        times = find_time_columns(sheet, self._header, self._columns.values())

        def rows() -> Iterator[tuple[int, str, list[str]]]:
            for line, cells in sheet.rows_under(self._header, times.keys, self._columns["station"]):
                yield line, " ".join(cells[column] for column in reversed(times.keys)), cells

        dates = written_dates(sheet, ((line, stamp) for line, stamp, _ in rows()))
        order, remark = judge_order(dates, sheet.path, given)
        if order is None:
            raise InputError(f"{sheet.path}: its dates could be month first or day first. {CURE}")
        if remark:
            note(remark)

        @cache
        def moment(stamp: str) -> datetime:
            written, seconds = parse_moment(stamp)
            day = written and written.read(order)
            assert day  # `judge_order` has seen them all
            return datetime.combine(day, time()) + timedelta(seconds=seconds)

        interval = self._interval((cells[self._columns["station"]], moment(at)) for _, at, cells in rows())
        readers = {
            role: quantity_reader(sheet, role, self._quantity_unit(role, interval))
            for role in filter(self.has, _EXAMPLES)
        }
        for line, stamp, cells in rows():
            name = self._name(line, cells[self._columns["station"]])
            try:
                values = {role: read(cells[self._columns[role]]) for role, read in readers.items()}
            except ValueError as error:
                raise sheet.fault(line, error) from None
            yield Reading(
                name, moment(stamp) - timedelta(seconds=interval * times.marks_end), interval, 100, **values
            )

    def _interval(self, moments: Iterable[tuple[str, datetime]]) -> int:
        """The commonest step between a station's rows, which all stations must share."""
        by_station: dict[str, set[datetime]] = {}
        for name, moment in moments:
            by_station.setdefault(name, set()).add(moment)
        steps = [
            Counter(round((after - before).total_seconds()) for before, after in pairwise(sorted(own)))
            for own in by_station.values()
        ]
        usual = {step for own in steps for step, times in own.most_common(1) if times > 2}
        if len(usual) != 1:
            fault = "its stations have intervals of different lengths" if usual else "it has too few rows"
            raise InputError(f"{self.sheet.path}: {fault}. Give each station a row every 5 minutes.")
        return usual.pop()

    def _name(self, line: int, cell: str) -> str:
        if UNREADABLE in cell:
            raise not_unicode(self.sheet.path, line)
        if not (name := _plain_name(cell)):
            raise self.sheet.fault(line, "it names no station. Name one, or remove the row.")
        return name

    def _quantity_unit(self, role: str, interval: int) -> float:
        def stated(*texts: str) -> float | None:
            is_count = role == "flow" and words(self._header[1][self._columns[role]])[0] != "flow"
            if is_count and FLOW_VEH_H.unit(*texts) in (None, PER_ROW):
                return 1 / interval
            return si_unit(role, *texts, interval_s=interval)

        return self._unit(role, stated, _EXAMPLES[role])

    def _length_unit(self, *texts: str) -> float | None:
        in_miles = "mile" in words(self._header[1][self._columns["position"]])[0]
        return LENGTH_M.unit(*texts) or (LENGTH_M.unit("mi") if in_miles else None)

    def _unit(self, role: str, stated: Callable[..., float | None], example: str) -> float:
        (line, names), column = self._header, self._columns[role]
        try:
            unit = stated(" ".join(words(names[column])[1:]), self.sheet.units_under(self._header)[column])
        except ValueError as error:
            raise self.sheet.fault(line, error, names[column]) from None
        if unit is None:
            raise self.sheet.fault(line, f"it has no unit. Name it like '{example}'.", names[column])
        return unit


@cache
def _plain_name(cell: str) -> str:
    """Without control characters, and the mark that keeps a spreadsheet from running it."""
    letters = (
        " " if unicodedata.category(one) == "Cc" else one for one in unicodedata.normalize("NFC", cell)
    )
    return " ".join("".join(letters).removeprefix("'").split())


def _role(heading: str) -> str | None:
    first, *rest = words(heading[:100]) or [""]
    role = next((role for role, starts in _HEADINGS.items() if first in starts), None)
    takes_unit = role in ("position", *_EXAMPLES)
    return role if takes_unit or rest in ([], ["id"]) else None


def _choice(cell: str, known: Iterable[str], shown: Sequence[str]) -> str:
    if code(cell) not in known:
        raise ValueError(f"{quoted(cell)} is unknown. {suggest(cell, shown)}")
    return code(cell)


def write_counts(path: Path, data: Measurements, days: Iterable[date], span: Span) -> None:
    """As a table that `PlainTable` reads."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["time", "station", "flow (veh/h)", "speed (km/h)"])
    names = [spreadsheet_text(detector.name) for detector in data.detectors]
    for day in days:
        window, first = data.window(day, span), datetime.combine(day, time()) + timedelta(seconds=span.begin)
        for row, column in np.argwhere(np.isfinite(window.flow)).tolist():
            speed = window.speed[row, column]
            writer.writerow(
                [
                    f"{first + timedelta(seconds=row * INTERVAL_S):%Y-%m-%d %H:%M}",
                    names[column],
                    f"{3600 * window.flow[row, column]:.0f}",
                    f"{3.6 * speed:.1f}" if np.isfinite(speed) else "",
                ]
            )
    write_atomically(path, text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig"))
