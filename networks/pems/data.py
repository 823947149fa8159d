"""Recognises PeMS files by their content, and streams their readings as one series."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from controller.errors import InputError, suggest
from networks.files.cell_values import DATE_ORDERS, DateOrder, fold
from networks.files.tables import read_sheets
from networks.pems.clearinghouse import ClearinghouseFile, find_first_row
from networks.pems.dates import CURE
from networks.pems.local_time import is_skipped, with_second_passes
from networks.pems.metadata import find_metadata_header, read_metadata
from networks.pems.records import Reading, Station
from networks.pems.selection import Selection
from networks.pems.web_export import WebExport, find_export_header

MAX_FILE_BYTES = 20_000_000_000
MAX_STATIONS = 100_000

_QUANTITIES = ("flow", "speed", "occupancy")

_Moment = tuple[datetime, int]
"""A start and its fold, which comparing datetimes ignores."""


class PemsData:
    """Caltrans PeMS files, of which a part is selected.

    Args:
        paths: Clearinghouse files, web exports and station metadata, in any mix.
        selection: A `Selection`. By default, everything.
        date_order: `month-first` or `day-first`, for files that do not show which.
        on_read: Called as the reading of each clearinghouse file begins.
    """

    def __init__(
        self,
        paths: Iterable[Path | str],
        selection: Selection | None = None,
        date_order: str | None = None,
        on_read: Callable[[Path], None] = lambda path: None,
    ) -> None:
        self.selection, self._on_read = selection or Selection(), on_read
        self.metadata: dict[str, Station] = {}
        self.stations: dict[str, Station] = {}
        """The selected stations that `readings` has met."""
        self.notes: list[str] = []
        """What a reader of the results should know."""
        self.dates_known = True
        """False if day and month could not be told apart, and nothing depended on them."""
        self._given_order = parse_date_order(date_order)
        self._clearinghouse: list[ClearinghouseFile] = []
        self._exports: list[WebExport] = []
        self._orders: dict[Path, DateOrder] = {}
        for path in dict.fromkeys(map(Path, paths)):
            self._add(path)
        if self.selection.postmiles and not self.metadata:
            raise InputError("postmiles come from station metadata. Add the district's file of it.")

    @property
    def has_readings(self) -> bool:
        return bool(self._clearinghouse or self._exports)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def readings(self) -> Iterator[Reading]:
        """Each selected station and interval once, however much of it was observed.

        A flow or an occupancy of 0 that was not observed at all is None: a dead detector, not an empty road.
        """
        bits: dict[str, int] = {}
        seen: dict[_Moment, int] = {}  # a bit for each station keeps a year of a district small
        intervals: dict[str, int] = {}
        repeats = 0
        for reading in self._all_readings():
            name, start = reading.station, reading.start
            if name not in bits:
                bits[name], intervals[name] = len(bits), reading.interval_s
            if reading.interval_s != intervals[name]:
                raise _mixed_intervals(name)
            if not reading.observed_percent and not reading.flow:
                reading = reading._replace(flow=None, occupancy=reading.occupancy or None)
            if is_skipped(start) and (not reading.observed_percent or not any(reading[-3:])):
                self.note(
                    f"The clocks skipped 02:00 to 03:00 on {start:%Y-%m-%d}. Its filler rows are left out."
                )
                continue
            if start.fold:
                self.note(f"The clocks repeated 01:00 to 02:00 on {start:%Y-%m-%d}. Both hours count.")
            before, bit = seen.get((start, start.fold), 0), 1 << bits[name]
            if before & bit:
                repeats += 1
            else:
                seen[start, start.fold] = before | bit
                yield reading
        if repeats:
            self._note_repeats(repeats)

    def _add(self, path: Path) -> None:
        sheets = read_sheets(path, MAX_FILE_BYTES)
        for sheet in sheets:
            if header := find_metadata_header(sheet):
                self.metadata |= read_metadata(sheet, header)
            elif header := find_export_header(sheet):
                self._exports.append(WebExport(sheet, header, sheets))
            elif first := find_first_row(sheet):
                self._clearinghouse.append(ClearinghouseFile(sheet, first))
            else:
                continue
            if sum(bool(find_export_header(other) or find_first_row(other)) for other in sheets) > 1:
                raise InputError(f"{path}: several sheets hold data. Save each as a file of its own.")
            return
        raise InputError(
            f"{path}: not a PeMS file that can be read. Give a Station 5-Minute file with its columns as "
            "downloaded, station metadata (ID, Fwy, Dir), or a time series with a column '5 Minutes' or "
            "'Hour' and one of flow, speed or occupancy."
        )

    def _all_readings(self) -> Iterator[Reading]:
        for file in self._clearinghouse:
            self._on_read(file.sheet.path)
            yield from with_second_passes(
                file.readings(self._order(file), self._meet, self.selection.has_time)
            )
            self._note_unrated(file)
        yield from self._joined_exports()

    def _meet(self, name: str, described: Station) -> bool:
        """Records a station if it is selected. Metadata outranks what a data file says of it."""
        listed = {
            key: value for key, value in vars(self.metadata.get(name, described)).items() if value is not None
        }
        station = replace(described, **listed)
        if not self.selection.has_station(name, station):
            return False
        self.stations.setdefault(name, station)
        if len(self.stations) > MAX_STATIONS:
            raise InputError(f"The files hold over {MAX_STATIONS:,} stations. Choose some with --stations.")
        return True

    def _order(self, source: ClearinghouseFile | WebExport) -> DateOrder:
        path = source.sheet.path
        if path not in self._orders:
            order, note = source.date_order(self._given_order)
            if order is None:
                doubt = f"{path}: its dates could be month first or day first."
                if self.selection.needs_dates or len(self._clearinghouse) + len(self._exports) > 1:
                    raise InputError(f"{doubt} {CURE}")
                self.dates_known, note = False, f"{doubt} No figure here depends on which. {CURE}"
            if note:
                self.note(note)
            self._orders[path] = order or "month-first"
        return self._orders[path]

    def _joined_exports(self) -> Iterator[Reading]:
        """A station's flow, speed and occupancy come in separate files, and are matched by time."""
        by_station: dict[str, list[WebExport]] = {}
        stems = Counter(export.sheet.path.stem for export in self._exports)
        for export in self._exports:
            path = export.sheet.path
            name = export.station or (path.stem if stems[path.stem] == 1 else str(path))
            if export.station is None:
                self.note(
                    f"{path}: it names no station. To match it with others, name it like vds400536.csv."
                )
            if self._meet(name, Station(lanes=export.lanes)):
                by_station.setdefault(name, []).append(export)
        for name, exports in by_station.items():
            joined: dict[_Moment, Reading] = {}
            for export in exports:
                self._join(joined, export, name)
            yield from joined.values()

    def _join(self, joined: dict[_Moment, Reading], export: WebExport, station: str) -> None:
        for note in export.notes():
            self.note(note)
        own: dict[_Moment, Reading] = {}
        repeats = 0
        for reading in with_second_passes(export.readings(self._order(export), station)):
            if self.selection.has_time(reading.start):
                repeats += own.setdefault((reading.start, reading.start.fold), reading) is not reading
        self._note_unrated(export)
        if repeats:
            self._note_repeats(repeats)
        for start, reading in own.items():
            joined[start] = _merged(joined[start], reading, export.sheet.path) if start in joined else reading

    def _note_unrated(self, source: ClearinghouseFile | WebExport) -> None:
        if source.unrated:
            self.note(
                f"{source.sheet.path}: '% Observed' is empty in {source.unrated:,} rows. "
                "They are kept, though PeMS may have imputed them."
            )

    def _note_repeats(self, count: int) -> None:
        self.note(f"{count:,} rows repeat a station and a time. The first of each was kept.")


def _merged(old: Reading, new: Reading, path: Path) -> Reading:
    if old.interval_s != new.interval_s:
        raise _mixed_intervals(new.station)
    values = {}
    for quantity in _QUANTITIES:
        before, after = getattr(old, quantity), getattr(new, quantity)
        if None not in (before, after) and abs(before - after) > 1e-9:
            raise InputError(
                f"{path}: another file gives station {new.station} a different {quantity} at "
                f"{new.start:%Y-%m-%d %H:%M}. Leave one of them out."
            )
        values[quantity] = after if before is None else before
    return old._replace(observed_percent=min(old.observed_percent, new.observed_percent), **values)


def _mixed_intervals(station: str) -> InputError:
    return InputError(f"Station {station} has intervals of two lengths. Give files of one granularity.")


def parse_date_order(text: str | None) -> DateOrder | None:
    for order in DATE_ORDERS:
        if text is not None and fold(text) == order:
            return order
    if text is not None:
        raise InputError(f"date order '{text}' is unknown. {suggest(text, DATE_ORDERS)}")
    return None
