"""Station metadata: where each station stands."""

from networks.cell_values import fold
from networks.pems.records import MILE_M, Station, optional_number, station_id
from networks.table_files import Row, Sheet

_NEEDED = {"id", "fwy", "dir"}


def find_metadata_header(sheet: Sheet) -> Row | None:
    return next((row for row in sheet.head if set(map(fold, row[1])) >= _NEEDED), None)


def read_metadata(sheet: Sheet, header: Row) -> dict[str, Station]:
    names, stations = [fold(name) for name in header[1]], {}
    for line, cells in sheet.rows_under(header):
        row = {name: cell.strip() for name, cell in zip(names, cells, strict=False)}
        numbers = {}
        for column in ("Fwy", "Lanes", "Abs_PM", "Length"):
            try:
                numbers[column] = optional_number(sheet, row.get(column.casefold(), ""))
            except ValueError as error:
                raise sheet.fault(line, error, column) from None
        freeway, lanes, postmile, miles = numbers.values()
        try:
            stations[station_id(sheet, row["id"])] = Station(
                name=row.get("name") or None,
                freeway=f"{freeway:.0f}{row['dir'].upper()}" if freeway else None,
                kind=row.get("type", "").upper() or None,
                lanes=round(lanes) if lanes else None,
                postmile=postmile,
                length_m=miles * MILE_M if miles else None,
            )
        except ValueError as error:
            raise sheet.fault(line, error, "ID") from None
    return stations
