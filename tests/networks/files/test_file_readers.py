"""What all readers of users' files share: cells, tables, TOML and size limits."""

import gzip
import zipfile
from datetime import date

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.errors import InputError
from networks.files import tables as table_files
from networks.files.cell_values import decimal_mark, parse_moment, parse_number
from networks.files.tables import read_sheets
from networks.files.text import MAX_TEXT_BYTES
from networks.scenarios.loading import load_scenario
from tests.conftest import SMALL_SCENARIO


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.integers(-(10**9), 10**9), st.sampled_from([",.", ".,", "\xa0,", "'."]), st.integers(0, 4))
def test_a_number_reads_back_in_any_locale(digits, marks, places):
    value = digits / 10**places
    cell = f"{value:,.{places}f}".translate(str.maketrans(",.", marks))
    assert parse_number(cell, marks[1]) == pytest.approx(value)


def test_only_cells_that_read_one_way_show_the_decimal_mark():
    assert decimal_mark(["1.234", "04.03.2016", "12"]) is None
    assert decimal_mark(["1.234", "0,415"]) == ","
    assert decimal_mark(["1,234", ".415"]) == "."


@pytest.mark.parametrize(
    "cell", ["2016-03-04 13:05", "2016/3/4 1:05:00 PM", "4 Mar 2016 13:05", "04-Mar-16 13:05", "42433,54514"]
)
def test_dates_that_show_their_month_ignore_the_order(cell):
    written, seconds = parse_moment(cell)
    assert (written.read("day-first"), written.read("month-first")) == (date(2016, 3, 4),) * 2
    assert seconds == 13 * 3600 + 300


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"a,b\n" * 50_001, "larger than"),
        (gzip.compress(b"a,b\n" * 50_001), "larger than"),
        (b"x" * 150_000, "line 1: over 100,000 characters"),
        (gzip.compress(b"a,b\n" * 500)[:-9], "cut short"),
        (b"PK\x03\x04broken", "not a readable .xlsx"),
        (b"\xd0\xcf\x11\xe0", "old or locked"),
    ],
    ids=range(6),
)
def test_damaged_and_oversized_tables_are_refused(tmp_path, content, message):
    (tmp_path / "table").write_bytes(content)
    with pytest.raises(InputError, match=message):
        list(read_sheets(tmp_path / "table", 200_000)[0].rows())


def test_a_workbook_is_measured_before_it_is_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(table_files, "MAX_WORKBOOK_BYTES", 1000)
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", " " * 1001)
    with pytest.raises(InputError, match="unpacks to over"):
        read_sheets(tmp_path / "big.xlsx", 1000)


def test_accents_match_however_they_are_stored(small_path):
    text = SMALL_SCENARIO.replace('name = "merge"', 'name = "e\u0301"').replace('"merge"', '"é"')
    small_path.write_text(text, encoding="utf-8")
    assert load_scenario(small_path).link_index("é") == 1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("ramp = 1000", "ramp = true", "flow_veh_h: true and false are not numbers"),
        ("[0, 6]", "[false, 6]", "minutes: true and false are not numbers"),
        ("ramp = 1000", 'ramp = "many"', r"^[^\n]*flow_veh_h.ramp: should be a valid number[^\n]*$"),
        ("ramp = 1000", 'ramp = [1, "x"]', r"^[^\n]*flow_veh_h.ramp\[2\]: should be a valid number[^\n]*$"),
        ("step_s = 1", "step_s = " + "[" * 5000, "nest"),
        ("step_s = 1", "step_s = 0,5", "not valid TOML.*decimal point"),
        ("step_s = 1", "#" * MAX_TEXT_BYTES, "larger than 20 MB"),
    ],
    ids=range(7),
)
def test_odd_toml_gets_one_plain_message(small_path, old, new, message):
    small_path.write_text(SMALL_SCENARIO.replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match=message):
        load_scenario(small_path)


@pytest.mark.parametrize("station", ["*S1", "Source Rd", "source", "Unit 4"])
def test_a_station_that_is_named_like_a_footnote_keeps_its_rows(tmp_path, station):
    path = tmp_path / "readings.csv"
    notes = "* Estimated, in part\nExported,2014-02-03,12:00\nSource: PeMS,2014\n#S2,07:00,90\n"
    path.write_text(f"station,time,flow\n{station},2014-02-03 07:00,120\n{notes}")
    (sheet,) = read_sheets(path, MAX_TEXT_BYTES)
    rows = sheet.rows_under(sheet.head[0], keys=[0, 1])
    assert [cells for _, cells in rows] == [[station, "2014-02-03 07:00", "120"]]
