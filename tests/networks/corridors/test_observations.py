"""What the data of a known road are taken to show."""

import re
from datetime import timedelta

import numpy as np
import pytest

from controller.errors import InputError
from networks.corridors.drafting import Draft
from networks.corridors.findings import guesses, recurrent_queues
from networks.corridors.measurements import OCCUPANCY, SPEED
from networks.corridors.observations import USUAL, observe
from networks.corridors.queues import Queue, find_queues
from networks.corridors.reading import read_measurements
from networks.corridors.screening import with_speeds
from networks.pems.selection import Selection
from rampmeter import Scenario
from tests.networks.detector_data import EXIT_SHARE, HOURS, MONDAY, RAMPS, STATIONS, week, write_plain

TUESDAY, WEDNESDAY = MONDAY + timedelta(1), MONDAY + timedelta(2)


def seen_in(tmp_path, days, ramps=RAMPS, stations=STATIONS, **selection):
    data = read_measurements(write_plain(tmp_path, days, ramps, stations), Selection())
    return observe(data, Selection(**{"hours": HOURS} | selection))


def table_of(seen):
    draft = Draft(seen)
    return draft.table("x", {name: draft.demand(day, day.flows.entry) for name, day in seen.days.items()})


def set_aside(seen):
    return {seen.data.detectors[column].name: why for column, why in seen.set_aside.items()}


def usual_means(seen):
    means = seen.days[USUAL].flows.ramps.mean(axis=0)
    return {
        ramp.name: mean * (3600 if ramp.sign > 0 else 1)
        for ramp, mean in zip(seen.stretch.ramps, means, strict=True)
    }


def test_sound_data_give_back_the_road(tmp_path):
    seen = seen_in(tmp_path, week())
    scenario = Scenario.model_validate(table_of(seen))
    assert not seen.set_aside
    starts = dict(
        zip(
            (link.name for link in scenario.links),
            np.cumsum([0] + [one.length_m for one in scenario.links]),
            strict=False,
        )
    )
    assert {
        one.name: starts[link.name] + one.position_m for link in scenario.links for one in link.stations
    } == STATIONS
    assert {ramp.name: starts[ramp.link] for ramp in scenario.on_ramps} == {"on_201": 1000, "on_202": 3600}
    assert usual_means(seen)["on_201"] == pytest.approx(600, rel=0.03)
    assert scenario.off_ramps[0].share == pytest.approx(EXIT_SHARE, abs=0.005)
    assert scenario.links[1].speed_limit_km_h == pytest.approx(110, abs=4)
    assert [(queue.station, queue.days) for queue in recurrent_queues(seen)] == [("104", 3)]
    assert scenario.days.demand_std == pytest.approx(0.012, abs=0.004)


@pytest.mark.parametrize(
    ("name", "spoil", "why"),
    [
        ("103", lambda flow: 0.75 * flow, r"at least 2\d% fewer"),
        ("102", lambda flow: 1.2 * flow, r"at least 1\d% more"),
        ("101", lambda flow: 0.67 * flow, "fewer vehicles"),
        ("103", lambda flow: flow * np.linspace(0.5, 1.5, len(flow)), "at other hours"),
        ("104", lambda flow: 2 * flow, "which no road carries"),
        ("103", lambda flow: 0 * flow + 1, "sound counts for 0%"),
        ("103", lambda flow: 0 * flow, "sound counts for 0%"),
        ("301", lambda flow: 0 * flow, "counted no vehicle"),
    ],
)
def test_a_bad_detector_is_set_aside_and_no_other(tmp_path, name, spoil, why):
    days = week()
    for day in days.values():
        day[name][0] = spoil(day[name][0])
    reasons = set_aside(seen_in(tmp_path, days))
    assert list(reasons) == [name]
    assert re.search(why, reasons[name])


def test_dead_ramps_are_filled_in_from_the_stations(tmp_path):
    days = week()
    for day in days.values():
        day["201"][:], day["301"][:] = np.nan, np.nan
    seen = seen_in(tmp_path, days, dates=f"{MONDAY}..{TUESDAY}")
    assert usual_means(seen)["on_201"] == pytest.approx(600, rel=0.07)
    assert usual_means(seen)["off_301"] == pytest.approx(EXIT_SHARE, abs=0.01)
    assert 3600 * seen.days[str(WEDNESDAY)].flows.ramps[6:, 0].mean() == pytest.approx(600, rel=0.07)
    said = [guess.what for guess in guesses(Draft(seen), table_of(seen))]
    assert sum("It is filled in" in text for text in said) == 2


def test_ramps_that_are_not_listed_are_found_and_get_no_meter(tmp_path):
    seen = seen_in(tmp_path, week(), ramps={"202": RAMPS["202"], "301": RAMPS["301"]})
    assert usual_means(seen)["on_after_101"] == pytest.approx(600, rel=0.07)
    scenario = Scenario.model_validate(table_of(seen))
    assert [ramp.name for ramp in scenario.on_ramps] == ["on_202"]
    assert scenario.origins == ["link1", "on_after_101", "on_202"]


def test_with_no_ramp_listed_the_entrances_that_are_found_get_meters(tmp_path):
    seen = seen_in(tmp_path, week(), ramps={})
    assert [ramp["name"] for ramp in table_of(seen)["on_ramps"]] == ["on_after_101", "on_after_104"]
    assert usual_means(seen)["off_after_102"] == pytest.approx(EXIT_SHARE, abs=0.01)


def test_counts_that_disagree_a_little_are_met_halfway(tmp_path):
    days = week()
    for day in days.values():
        for name in ("103", "104", "105"):
            day[name][0] *= 0.95
    seen = seen_in(tmp_path, days)
    draft, counted = Draft(seen), np.mean([seen.days[str(day)].flow for day in seen.fitted], axis=(0, 1))
    balanced = draft.link_flows.mean(axis=(0, 1))[[link.station is not None for link in draft.links]]
    assert not seen.set_aside
    assert balanced == pytest.approx(counted, rel=0.02)


def test_vehicles_that_a_queue_stores_are_not_taken_to_leave(tmp_path):
    days = week()
    for day in days.values():
        day["301"][:] = np.nan
    shares = seen_in(tmp_path, days).days[USUAL].flows.ramps[6:, 1]
    assert shares == pytest.approx(EXIT_SHARE, abs=0.015)


def test_a_ramp_that_miscounts_is_corrected_on_other_days_too(tmp_path):
    days = week()
    for day in days.values():
        day["201"][0] *= 0.75
    ramps = seen_in(tmp_path, days, dates=f"{MONDAY}..{TUESDAY}").days[str(WEDNESDAY)].flows.ramps
    assert 490 < 3600 * ramps[3:, 0].mean() < 600


def test_a_queue_from_downstream_slows_the_last_link_unless_the_day_is_light(tmp_path):
    days = week((1.0, 1.02, 0.99, 0.7))
    for day in list(days.values())[:3]:
        day["105"][:, 20:24] *= [[0.6], [0.3]]
    seen = seen_in(tmp_path, days, dates=f"{MONDAY}..{TUESDAY}")
    table = table_of(seen)
    limits = table["demand"][str(WEDNESDAY)]["slowed_to_km_h"][table["links"][-1]["name"]]
    assert np.flatnonzero(np.array(limits) < 50).tolist() == [20, 21, 22, 23]
    assert "slowed_to_km_h" not in table["demand"][str(WEDNESDAY + timedelta(1))]


def test_the_queue_of_a_day_that_is_not_fitted_follows_its_own_counts(tmp_path):
    days = week((1.0, 1.02, 0.99, 0.5))
    days[WEDNESDAY] = {name: np.roll(values, 5, axis=1) for name, values in days[WEDNESDAY].items()}
    seen = seen_in(tmp_path, days, dates=f"{MONDAY}..{TUESDAY}")
    true = np.array([days[WEDNESDAY][name][1] for name in STATIONS]).T
    real, inferred, usual = (
        find_queues(speed, seen.queue_speed)[0]
        for speed in (true, seen.days[str(WEDNESDAY)].speed, seen.days[USUAL].speed)
    )
    assert real.begin - usual.begin >= 4
    assert (inferred.begin, inferred.end) == pytest.approx((real.begin, real.end), abs=1)
    assert np.isnan(seen.days[str(WEDNESDAY + timedelta(1))].speed).all()
    assert "2024-03-07 are unlike the fitted days' for 100%" in seen.notes[0]


def test_speeds_come_from_occupancy_where_there_are_none(tmp_path):
    data = read_measurements(write_plain(tmp_path, week()), Selection())
    true = data.days[MONDAY][SPEED, :, 4].copy()
    for values in data.days.values():
        values[OCCUPANCY] = 5 * values[0] / values[SPEED] / 3
        values[SPEED, :, 4], values[SPEED, :, 5] = np.nan, 29
    mended, names = with_speeds(data, list(data.days))
    assert names == ["103", "104"]
    np.testing.assert_allclose(mended.days[MONDAY][SPEED, :, 4], true, rtol=0.08)


def test_a_date_with_a_gap_is_left_out_with_a_note(tmp_path):
    days = week()
    days[WEDNESDAY]["101"][:, 10:18] = days[MONDAY]["101"][:, 10:13] = np.nan
    seen = seen_in(tmp_path, days, dates=f"{MONDAY}..{TUESDAY}")
    assert seen.dates == [MONDAY, TUESDAY]
    assert np.isfinite(seen.days[str(MONDAY)].flows.entry).all()
    assert "station 101 has no counts from 06:35 to 07:15 on 2024-03-06" in seen.notes[0]


def test_hours_that_start_within_the_queue_get_a_note(tmp_path):
    assert not seen_in(tmp_path, week()).notes
    assert "a queue had formed before 07:00" in seen_in(tmp_path, week(), hours="7-8").notes[0]


def test_a_short_gap_at_every_detector_is_bridged(tmp_path):
    days = week()
    for values in days[MONDAY].values():
        values[:, :3] = values[:, 12:16] = np.nan
    whole, gappy = (seen_in(tmp_path, own).days[str(MONDAY)].flows for own in (week(), days))
    assert gappy.entry[3:] == pytest.approx(whole.entry[3:], rel=0.15)
    assert gappy.entry[:3] == pytest.approx(whole.entry[3], rel=0.05)
    assert gappy.ramps[12:16].mean(axis=0) == pytest.approx(whole.ramps[12:16].mean(axis=0), rel=0.15)


def test_data_that_cannot_make_a_corridor_are_refused(tmp_path):
    with pytest.raises(InputError, match="With no congestion"):
        seen_in(tmp_path, week([0.7]))
    with pytest.raises(InputError, match="Too little data: 2 of the stretch's 2"):
        seen_in(tmp_path, week(), stations={"101": 500, "105": 4400})
    with pytest.raises(InputError, match="gap in time: no mainline station has counts from 08:00 to 09:00"):
        seen_in(tmp_path, week(), hours="6-9")
    with pytest.raises(InputError, match="none of the --dates"):
        seen_in(tmp_path, week(), dates="2024-04-01")
    with pytest.raises(InputError, match="nothing to meter"):
        seen_in(tmp_path, week(), stations={name: STATIONS[name] for name in ("102", "103", "104")})


def test_a_queue_is_a_lasting_patch_of_slow_traffic():
    drawn = ["....", "..#.", ".##.", "###.", "##..", "##..", "....", "....", "...#", "...#", "....", "...."]
    speeds = np.array([[5.0 if cell == "#" else 30.0 for cell in row] for row in drawn])
    assert find_queues(speeds, 15) == [Queue(begin=1, end=6, first=2, head=2, tail=0, size=10)]
