"""Reads a freeway's measurements from PeMS files or from plain tables."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from pathlib import Path

from controller.errors import InputError
from networks.corridors.measurements import (
    MAINLINE,
    OFF_RAMP,
    ON_RAMP,
    Detector,
    Measurements,
    Tally,
    in_driving_order,
)
from networks.corridors.plain_tables import PlainTable
from networks.files.tables import read_sheets
from networks.files.units import MILE_M
from networks.pems.clearinghouse import find_first_row
from networks.pems.data import MAX_FILE_BYTES, PemsData, parse_date_order
from networks.pems.metadata import find_metadata_header
from networks.pems.selection import Selection
from networks.pems.web_export import find_export_header

MAX_DETECTORS = 400
_PEMS_KINDS = {"ML": MAINLINE, "OR": ON_RAMP, "FR": OFF_RAMP}

Announce = Callable[[str], None]


def read_measurements(
    files: Iterable[Path | str],
    selection: Selection,
    date_order: str | None = None,
    announce: Announce = lambda line: None,
) -> Measurements:
    """With `selection.stations`, just those are read, in that order, and their places need not be known."""
    tables, others = [], []
    for path in dict.fromkeys(map(Path, files)):
        sheets = read_sheets(path, MAX_FILE_BYTES)
        if any(find_metadata_header(one) or find_export_header(one) or find_first_row(one) for one in sheets):
            others.append(path)
        elif own := list(filter(None, map(PlainTable.find, sheets))):
            tables += own
        else:
            raise InputError(
                f"{path}: neither a PeMS file nor a plain table. A table of stations needs the columns "
                "station, kind, position (km) and lanes, and one of counts needs time, station and count."
            )
    if tables and others:
        raise InputError(
            f"{others[0]} is from PeMS, and {tables[0].sheet.path} is not. Give files of one kind."
        )
    if tables:
        data = _from_tables(tables, selection, date_order)
    else:
        data = _from_pems(PemsData(others, selection, date_order, lambda path: announce(f"Reading {path}")))
    if not data.days:
        raise InputError(
            "The files hold no observed count of the stations wanted. Add a file of counts, "
            "and check that it names the same stations."
        )
    return data


def _from_pems(pems: PemsData) -> Measurements:
    selection, tally, met = pems.selection, Tally(), 0
    if not selection.stations and not pems.metadata:
        raise InputError("The stations' places come from station metadata. Add the district's file of it.")
    listed = {name: one for name, one in pems.metadata.items() if selection.has_station(name, one)}
    for reading in pems.readings():
        if len(pems.stations) > met and not selection.stations:
            met = len(pems.stations)
            if len({station.freeway for station in pems.stations.values()}) > 1:
                roads = sorted({one.freeway or "?" for one in (listed | pems.stations).values()})
                raise InputError(
                    f"The files hold several freeways or directions: {', '.join(roads)}. "
                    f"Choose one, as with --freeway {roads[0]}."
                )
            _check_size(met)
        tally.add(reading)
    if not pems.dates_known:
        raise InputError(next(note for note in pems.notes if "--date-order" in note))
    if selection.stations:
        named = tuple(map(Detector, selection.stations))
        return Measurements(named, tally.days(named), notes=tuple(pems.notes))
    if not pems.stations:
        _refuse_empty([one.postmile for one in pems.metadata.values()], selection)
    road = next(iter(pems.stations.values())).freeway
    stations = {name: one for name, one in listed.items() if one.freeway == road} | pems.stations
    placed = {name: one for name, one in stations.items() if one.postmile is not None}
    detectors = in_driving_order(
        Detector(name, _PEMS_KINDS[one.kind], MILE_M * one.miles_downstream, one.lanes, one.postmile)
        for name, one in placed.items()
        if one.kind in _PEMS_KINDS
    )
    if unplaced := stations.keys() - placed.keys():
        pems.note(f"The metadata give no postmile for {', '.join(sorted(unplaced))}, so they are left out.")
    if kinds := Counter(one.kind or "?" for one in placed.values() if one.kind not in _PEMS_KINDS):
        pems.note(
            "Only the mainline and its ramps are modelled. Stations of other types are left out: "
            f"{', '.join(f'{count} of {kind}' for kind, count in kinds.items())}."
        )
    return Measurements(detectors, tally.days(detectors), road or "", tuple(pems.notes))


def _from_tables(tables: Sequence[PlainTable], selection: Selection, date_order: str | None) -> Measurements:
    if selection.freeway:
        raise InputError("--freeway chooses among PeMS's roads. Leave it out: plain tables hold one road.")
    lists = [table for table in tables if table.has("position") and not table.has("flow")]
    if selection.stations:
        listed = detectors = tuple(map(Detector, selection.stations))
    elif len(lists) != 1:
        raise InputError(
            f"There are {len(lists)} tables of stations. Give one, with the columns station, kind, "
            "position (km) and lanes."
        )
    else:
        listed, (low, high) = (
            in_driving_order(lists[0].detectors()),
            sorted(selection.postmiles or (-1e9, 1e9)),
        )
        detectors = tuple(one for one in listed if low <= (one.postmile or 0) <= high)
        if not detectors:
            _refuse_empty([one.postmile for one in listed], selection)
        _check_size(len(detectors))
    tally, notes, names = Tally(), list[str](), {one.name.casefold(): one.name for one in detectors}
    seen: dict[tuple[str, datetime], int] = {}
    strangers, clashes = set(), []
    for table in (table for table in tables if table.has("flow")):
        for reading in table.readings(parse_date_order(date_order), notes.append):
            if (name := names.get(reading.station.casefold())) is None:
                strangers.add(reading.station)
            elif (name, reading.start) not in seen:
                seen[name, reading.start] = hash(reading[2:])
                tally.add(reading._replace(station=name))
            elif seen[name, reading.start] != hash(reading[2:]):
                clashes.append(f"{table.sheet.path}: station {name} has two rows for {reading.start}")
    # The night when the clocks go back repeats a few. Rows by lane would repeat most.
    if len(clashes) > len(seen) / 10:
        raise InputError(f"{clashes[0]}. Give one row for all its lanes together.")
    if clashes:
        notes.append(f"{clashes[0]}. The first is kept, there and in {len(clashes) - 1} other cases.")
    known = {one.name.casefold() for one in listed}
    if not selection.stations and (
        unlisted := sorted(one for one in strangers if one.casefold() not in known)
    ):
        notes.append(f"The table of stations lacks {', '.join(unlisted[:10])}, so their counts are left out.")
    return Measurements(detectors, tally.days(detectors), notes=tuple(notes))


def _check_size(detectors: int) -> None:
    if detectors > MAX_DETECTORS:
        raise InputError(f"The stretch has over {MAX_DETECTORS} stations. Choose a part with --postmiles.")


def _refuse_empty(postmiles: Iterable[float | None], selection: Selection) -> None:
    known = [postmile for postmile in postmiles if postmile is not None] or [0]
    raise InputError(
        f"No station with counts is on the stretch chosen. Those listed lie from {min(known):g} to "
        f"{max(known):g}. Check --postmiles{' and --freeway' if selection.freeway else ''}, "
        "and that a file of counts is given."
    )
