import json
from datetime import date
from types import SimpleNamespace

import numpy as np
import pytest
from typer.testing import CliRunner

from networks.corridors.measurements import Span
from rampmeter import InputError, import_model, load_scenario, validate_scenario
from rampmeter.cli.app import app
from rampmeter.validating.agreement import Agreement, Traffic, geh, station_traffic
from rampmeter.validating.verdict import check_lines, headline
from tests.conftest import changed
from tests.networks.sumo_models import MAINLINE, NODES, build_model

SPAN = Span(6 * 3600, 8 * 3600)
OWN_ROAD = """
step_s = 1
[[links]]
name = "a"
length_m = 200
lanes = 1
stations = [{ name = "<up>", position_m = 100 }]
[[links]]
name = "b"
length_m = 400
lanes = 1
stations = [{ name = "down", position_m = 300 }, { name = "unmeasured", position_m = 350 }]
[[on_ramps]]
name = "ramp"
link = "b"
[demand.peak]
minutes = [0, 30]
flow_veh_h = { a = 360, ramp = 120 }
counted = true
"""


def day(queue_from=6, stations=slice(0, 2)):
    """Five stations at 3,600 veh/h and 108 km/h, with half an hour at 36 km/h."""
    flow, speed = np.ones((24, 5)), np.full((24, 5), 30.0)
    speed[queue_from : queue_from + 6, stations] = 10
    return Traffic(flow, speed)


def figures(measured, simulated):
    return Agreement(list("ABCDE"), SPAN, measured, simulated, slice(None)).figures()


def test_geh_is_as_worked_by_hand():
    assert geh(np.array([1000.0, 0]), np.array([800.0, 0])) == pytest.approx([200 / 30, 0])


def test_each_check_fails_by_itself():
    assert figures(day(), day())["passed"]
    more = day()
    more.flow[:, 4] = 1.09  # a GEH of 5.3
    found = figures(day(), more)
    assert (found["geh_under_5_share"], found["checks"]) == (
        0.8,
        {"counts": False, "speeds": True, "queue": True},
    )
    assert "fails on the counts." in headline(found)

    found = figures(day(), Traffic(day().flow, day().speed + 6))
    assert (found["speed_rmse_km_h"], found["checks"]) == (
        21.6,
        {"counts": True, "speeds": False, "queue": True},
    )

    assert figures(day(), day(queue_from=10, stations=slice(0, 3)))["checks"]["queue"]
    late, apart = figures(day(), day(queue_from=11)), figures(day(), day(stations=slice(0, 4)))
    assert (late["queue_start_error_min"], late["checks"]["queue"]) == (25, False)
    assert (apart["queue_start_error_stations"], apart["checks"]["queue"]) == (2, False)
    assert "25 minutes and 0 stations apart" in check_lines(late)["queue"]
    assert late["simulated_queue"] == {
        **{"start": "06:55", "end": "07:25"},
        **{"first_station": "B", "head_station": "B", "tail_station": "A"},
    }
    assert figures(day(), day(queue_from=24))["checks"]["queue"] is False


def test_what_was_not_measured_is_left_out_and_never_passes():
    gappy, surge = day(), day()
    gappy.flow[:2, 0], gappy.flow[12:18, 1], surge.flow[:2, 0] = np.nan, np.nan, 3
    found = figures(gappy, surge)
    assert (found["hourly_counts"], found["geh_under_5_share"]) == (9, 1)
    blind = figures(Traffic(day().flow, np.nan * day().speed), day())
    assert (blind["passed"], blind["speed_rmse_km_h"]) == (False, None)
    assert "cannot show" in headline(blind)


def test_a_station_sums_its_lanes_and_a_standstill_has_no_speed():
    series = {
        "time": np.array([150.0, 300, 450, 600]),
        "loop_count": np.array([[10.0, 30], [10, 0], [0, 0], [0, 0]]),
        "loop_speed": np.array([[10.0, 20], [30, np.nan], [np.nan] * 2, [np.nan] * 2]),
        "loop_occupancy": np.array([[0.1, 0.1], [0.1, 0], [1, 1], [1, 1]]),
    }
    flow, speed = station_traffic(series, [SimpleNamespace(loops=(0, 1))], 150, Span(0, 600))
    assert (300 * flow[:, 0], speed[:, 0]) == (
        pytest.approx([50, 0]),
        pytest.approx([50 / (1 + 1.5 + 1 / 3), 0]),
    )


@pytest.fixture
def own(tmp_path):
    (tmp_path / "own.toml").write_text(OWN_ROAD)
    rows = [
        f"{date(2024, 3, 14)} 07:{minute:02},{name},{count},100"
        for minute in range(0, 60, 5)
        for name, count in (("<up>", 30 + minute % 2), ("down", 60 + minute % 2))
    ]
    (tmp_path / "counts.csv").write_text("\n".join(["time,station,count,speed (km/h)", *rows]))
    return tmp_path / "own.toml", tmp_path / "counts.csv"


def test_a_users_own_scenario_is_checked_against_its_named_stations(own, tmp_path):
    arguments = [
        "validate",
        str(own[0]),
        "--data",
        str(own[1]),
        "--start",
        "7:10",
        "--out",
        str(tmp_path / "o"),
    ]
    done = CliRunner().invoke(app, arguments, catch_exceptions=False)
    found = json.loads((tmp_path / "o/validation.json").read_text())
    assert (found["compared"], found["stations_used"]) == ("07:25 to 07:40", ["<up>", "down"])
    assert [row["simulated_veh"][0] for row in found["stations"]] == pytest.approx([360, 480], abs=50)
    assert (found["geh_under_5_share"], found["checks"]["speeds"]) == (0.5, True)
    assert "fails on the counts" in done.stdout
    assert "no sound count on 2024-03-14 for unmeasured" in done.stdout
    page = (tmp_path / "o/validation.html").read_text()
    assert "&lt;up&gt;" in page
    assert "<up>" not in page


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": None}, "no time of day"),
        ({"start": "25:00"}, "--start: 25:00 is no time of day"),
        ({"start": "09:00"}, "covers 09:15 to 09:30. The data of 2024-03-14 have under 15 minutes"),
        ({"date": "2024-03-15"}, "no counts on 2024-03-15"),
        ({"date": "Thursday"}, "cannot be read"),
        ({"data": []}, "Name the measurements with --data"),
        ({"demand": "2024-03-14"}, "there is no demand"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(own, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        validate_scenario(own[0], tmp_path / "o", **{"data": [own[1]], "start": "07:00"} | options)
    assert not (tmp_path / "o").exists()


def test_stations_need_names(own, small, tmp_path):
    with pytest.raises(InputError, match="no station has a name"):
        validate_scenario(small, tmp_path / "o", data=[own[1]], start="07:00")
    links = [
        link.model_dump() | {"stations": [{"name": "down", "position_m": 9}]}
        for link in load_scenario(own[0]).links
    ]
    with pytest.raises(InputError, match="several stations are named 'down'"):
        validate_scenario(
            changed(load_scenario(own[0]), links=links), tmp_path / "o", data=[own[1]], start="07:00"
        )


def test_an_imported_model_keeps_its_own_clock(own, tmp_path):
    """It runs from 07:00, and its stations take the data's names."""
    flow = '<flow id="f" begin="25200" end="27000" vehsPerHour="360" from="up" to="down"/>'
    edges = f"{MAINLINE}; side r b 1 20"
    config = build_model(tmp_path, NODES, edges, demand=flow, options='<begin value="25200"/>')
    scenario = import_model(config, tmp_path / "imported").scenario
    links = [link.model_dump(exclude_unset=True) for link in scenario.links]
    links[0]["stations"] = [{"name": "<up>", "position_m": 200}]
    found = validate_scenario(changed(scenario, links=links), tmp_path / "o", data=[own[1]]).figures
    assert (found["compared"], found["geh_under_5_share"]) == ("07:15 to 07:30", 1)
    assert found["stations"][0]["simulated_veh"] == [360]
