from datetime import date

import numpy as np
import pytest

from controller.errors import InputError
from networks.corridors.measurements import Span
from networks.corridors.plain_tables import write_counts
from networks.corridors.reading import read_measurements
from networks.pems.selection import Selection
from tests.networks.detector_data import MONDAY, week, write_pems, write_plain

STATIONS = (
    "station,kind,position (km),lanes\nA,mainline,1,2\nR,on-ramp,1,1\nX,off-ramp,1,1\nB,mainline,2.5,2\n"
)
DAY, SPAN = date(2024, 3, 14), Span(6 * 3600, 6 * 3600 + 1200)


def counts(header="time,station,count,speed (km/h)", row="2024-03-14 06:{minute:02},A,100,90", step=5):
    return "\n".join([header, *(row.format(minute=minute) for minute in range(0, 60, step))])


def read(tmp_path, stations=STATIONS, table=None, **selection):
    (tmp_path / "s.csv").write_text(stations)
    (tmp_path / "c.csv").write_text(table or counts())
    return read_measurements([tmp_path / "s.csv", tmp_path / "c.csv"], Selection(**selection))


@pytest.mark.parametrize("direction", "NW")
def test_pems_files_read_as_the_plain_tables_do_in_either_direction(tmp_path, direction):
    plain = read_measurements(write_plain(tmp_path, week()), Selection())
    pems = read_measurements(write_pems(tmp_path, week(), direction), Selection())
    assert [one.name for one in plain.detectors] == ["101", "201", "102", "301", "103", "104", "202", "105"]
    assert [(one.name[3:], one.kind) for one in pems.detectors] == [
        (one.name, one.kind) for one in plain.detectors
    ]
    places = [np.diff([one.position for one in data.detectors]) for data in (pems, plain)]
    assert places[0] == pytest.approx(places[1], abs=0.1)
    np.testing.assert_allclose(pems.days[MONDAY][:2], plain.days[MONDAY][:2], atol=0.02)


def test_imputed_rows_are_no_measurements(tmp_path):
    data = read_measurements(write_pems(tmp_path, week(), "N", unobserved=["102"]), Selection())
    known = np.isfinite(data.days[MONDAY][0]).any(axis=0)
    assert [one.name for one, has in zip(data.detectors, known, strict=True) if not has] == ["400102"]


def test_several_freeways_are_refused_until_one_is_chosen(tmp_path):
    meta, rows = write_pems(tmp_path, week(), "N")
    for path, old, new in ((meta, "\tN\t", "\tS\t"), (rows, ",N,", ",S,")):
        lines = path.read_text().splitlines()
        others = [line.replace(old, new).replace("400", "500", 1) for line in lines if old in line]
        path.write_text("\n".join(lines + others))
    with pytest.raises(InputError, match=r"several freeways or directions: 880N, 880S\. .*--freeway 880N"):
        read_measurements([meta, rows], Selection())
    assert read_measurements([meta, rows], Selection(freeway="880S")).detectors[0].name == "500105"


def test_at_one_place_a_station_lies_past_the_exit_and_before_the_entrance(tmp_path):
    assert [one.name for one in read(tmp_path).detectors] == ["X", "A", "R", "B"]
    header, *rows = STATIONS.splitlines()
    falling = "\n".join([f"{header},direction", *(f"{row},Falling" for row in rows)])
    assert [one.name for one in read(tmp_path, falling).detectors] == ["B", "X", "A", "R"]


@pytest.mark.parametrize(
    "table",
    [
        counts(),
        counts(row="2024-03-14 06:{minute:02},A,20,90", step=1),
        counts(row="2024-03-14 06:{minute:02},a,300,90", step=15),
        counts("Station ID;Date;Time;Flow (veh/h);Speed (m/s)", "A;14.03.2024;06:{minute:02};1200;25,0"),
        counts("end time,detector,volume,speed_mph", "3/14/2024 6:{minute:02} AM,A,100,55.9234"),
    ],
)
def test_any_interval_and_unit_gives_the_same_five_minutes(tmp_path, table):
    flow, speed, _ = read(tmp_path, table=table).window(DAY, SPAN)
    assert 3600 * flow[:, 1] == pytest.approx([1200] * 4)
    assert speed[:, 1] == pytest.approx([25] * 4, abs=1e-3)


def test_written_counts_read_back_whatever_the_stations_are_called(tmp_path):
    data = read(tmp_path, STATIONS.replace("A,", '"=É, 1",'), counts().replace(",A,", ',"=É, 1",'))
    write_counts(tmp_path / "kept.csv", data, [DAY], SPAN)
    again = read_measurements([tmp_path / "kept.csv"], Selection(stations=("=É, 1",)))
    assert again.window(DAY, SPAN).flow[:, 0] == pytest.approx(data.window(DAY, SPAN).flow[:, 1])


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"stations": STATIONS.replace(" (km)", "")}, r"line 1, column 'position': it has no unit"),
        ({"stations": STATIONS.replace("on-ramp", "onrmp")}, r"line 3: 'onrmp' is unknown.*on-ramp"),
        ({"stations": STATIONS.replace("2.5,2", "2.5,0")}, r"line 5: it has 0 lanes"),
        ({"stations": STATIONS + "A,mainline,3,2"}, r"line 6: station 'A' is listed twice"),
        ({"stations": STATIONS.splitlines()[0]}, r"line 1: no station is listed"),
        ({"table": counts("time,station,count,speed")}, r"column 'speed': it has no unit"),
        ({"table": counts("time,station,flow,speed (mph)")}, r"column 'flow': it has no unit"),
        ({"table": counts(row="03/04/2024 06:{minute:02},A,100,90")}, r"month first or day first"),
        ({"table": counts(row="2024-03-14 06:{minute:02},A,-1,90")}, r"line 2: flow: -1 is outside"),
        ({"table": counts(row="2024-03-14 06:{minute:02},Z,100,90")}, r"no observed count"),
        (
            {"table": "\n".join(counts(row="2024-03-14 {minute:02}:00,A,9,90", step=1).split("\n")[:9])},
            r"every 60 minutes",
        ),
        (
            {"table": counts(row="2024-03-14 06:{minute:02},A,9,90\n2024-03-14 06:{minute:02},A,8,90")},
            "all its lanes",
        ),
        ({"table": "a,b\n1,2"}, r"neither a PeMS file nor a plain table"),
        ({"postmiles": "7-9"}, r"Those listed lie from 1 to 2\.5"),
    ],
)
def test_a_doubtful_table_is_refused(tmp_path, files, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, **files)


@pytest.mark.parametrize("name", ["Median Rd", "Mean St NB", "Total Way"])
def test_a_station_that_is_named_like_a_summary_is_kept_and_summaries_are_not(tmp_path, name):
    stations = STATIONS.replace("A,", f"{name},") + "Total length,,2.5,\n"
    summaries = f"\n2024-03-14 06:00,Mean of all stations,7,9\n,{name} Total,1200,90"
    table = counts().replace(",A,", f",{name},") + "\n2024-03-14 06:00,B,50,90" + summaries
    data = read(tmp_path, stations, table)
    assert [one.name for one in data.detectors] == ["X", name, "R", "B"]
    assert data.window(DAY, SPAN).flow[:, 1] == pytest.approx([100 / 300] * 4)


@pytest.mark.parametrize("position", ["2.5", "2.5 km", "2.5E+00"])
def test_a_station_that_is_named_like_a_footnote_is_listed_however_its_place_is_written(tmp_path, position):
    stations = STATIONS.replace("B,mainline,2.5", f"Source St,mainline,{position}") + "Source: PeMS,2024\n"
    last = read(tmp_path, stations).detectors[-1]
    assert (last.name, last.position) == ("Source St", 2500)
