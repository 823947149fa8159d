"""Station metadata: where each station stands."""

import re
import unicodedata

from networks.files.cell_values import parse_number
from networks.files.tables import Row, Sheet
from networks.files.text import UNREADABLE, not_unicode
from networks.pems.records import MILE_M, Station, code, optional_number, station_id

_NEEDED = {"ID", "FWY", "DIR"}


def find_metadata_header(sheet: Sheet) -> Row | None:
    return next((row for row in sheet.head if set(map(code, row[1])) >= _NEEDED), None)


def read_metadata(sheet: Sheet, header: Row) -> dict[str, Station]:
    names, stations = [code(name) for name in header[1]], {}
    for line, cells in sheet.rows_under(header, [names.index("ID")]):
        row = dict(zip(names, cells, strict=False))
        try:
            name = station_id(sheet, row["ID"])
        except ValueError as error:
            raise sheet.fault(line, error) from None
        freeway, lanes, postmile, miles = (
            _number(sheet, line, row, column) for column in ("Fwy", "Lanes", "Abs_PM", "Length")
        )
        if UNREADABLE in row.get("NAME", "") + row.get("TYPE", ""):
            raise not_unicode(sheet.path, line)
        stations[name] = Station(
            name=_one_line(row.get("NAME", "")) or None,
            freeway=f"{freeway:.0f}{code(row['DIR'])}" if freeway else None,
            kind=code(row.get("TYPE", "")) or None,
            lanes=round(lanes) if lanes else None,
            postmile=postmile,
            length_m=miles * MILE_M if miles else None,
        )
    return stations


def _number(sheet: Sheet, line: int, row: dict[str, str], column: str) -> float | None:
    cell = row.get(code(column), "")
    try:
        # No postmile or length reaches 1,000, so a mark in one is a decimal mark.
        mark = re.search("[.,]", cell)
        return parse_number(cell, mark[0]) if mark else optional_number(sheet, cell)
    except ValueError as error:
        raise sheet.fault(line, error, column) from None


def _one_line(text: str) -> str:
    return re.sub(r"[\s\x00-\x1f]+", " ", unicodedata.normalize("NFC", text)).strip()
