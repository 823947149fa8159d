"""Known roads must be recovered from their detectors."""

import json
from datetime import timedelta

import numpy as np
import pytest

from networks.scenarios.road import make_road
from rampmeter import (
    InputError,
    RunSettings,
    Scenario,
    load_scenario,
    make_corridor,
    run_scenario,
    validate_scenario,
)
from rampmeter.corridors.least_squares import most_likely
from rampmeter.corridors.response import HABITS
from tests.networks import detector_data as known
from tests.networks.detector_data import HOURS, MONDAY, week, write_pems, write_plain

TUESDAY, WEDNESDAY = (str(MONDAY + timedelta(days)) for days in (1, 2))


def drafted(folder, days):
    folder.mkdir(exist_ok=True)
    files = write_pems(folder, days, "S")
    return make_corridor(files, folder / "out", hours=HOURS, dates=f"{MONDAY}..{TUESDAY}", rounds=0)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("made")
    return folder / "out", drafted(folder, week())


def test_the_controllers_are_told_the_fitted_drop(made):
    scenario = made[1].scenario
    drops = [1 - ramp.discharge_flow / ramp.breakdown_flow for ramp in make_road(scenario).on_ramps]
    assert drops
    assert drops == pytest.approx([scenario.macro.capacity_drop] * len(drops), abs=1e-3)


def test_the_bottleneck_and_its_discharge_are_recovered(made):
    folder, corridor = made
    scenario = load_scenario(folder)
    assert scenario.model_dump() == corridor.scenario.model_dump()
    assert [one.station for one in scenario.bottlenecks] == ["400104"]
    assert list(scenario.demand) == ["peak", str(MONDAY), TUESDAY, WEDNESDAY]
    true = week()[MONDAY + timedelta(2)]
    held_out = scenario.model_copy(update={"demand": {"peak": scenario.demand[WEDNESDAY]}})
    found = known.measure(held_out, 1000, "macro", known.END_S - known.START_S)
    queued = true["104"][1] < 15
    assert queued.sum() > 8
    assert found["400105"][0, queued].mean() == pytest.approx(true["105"][0, queued].mean(), rel=0.025)
    errors = [found[f"400{name}"][1, 3:] - true[name][1, 3:] for name in known.STATIONS]
    assert 3.6 * np.sqrt(np.mean(np.square(errors))) < 20


def test_the_demand_runs_ahead_of_the_count_while_the_entry_is_in_the_queue(made):
    demand, (counts, speeds) = made[1].scenario.demand[TUESDAY], week()[MONDAY + timedelta(1)]["101"]
    waiting = np.cumsum(np.array(demand.flow_veh_h["link1"][:-1]) / 12 - 300 * counts)
    assert (speeds < 15).sum() > 2
    assert waiting[speeds < 15].max() > 30
    assert abs(waiting[-1]) < 0.015 * 300 * counts.sum()


def test_a_day_that_is_not_fitted_gives_only_its_counts_at_the_boundaries(made, tmp_path):
    """Its speeds, the occupancies that follow from them, and its inner counts are scrambled."""
    days, shuffled = week(), np.random.default_rng(0).permutation
    for name, (flows, speeds) in days[MONDAY + timedelta(2)].items():
        speeds[:] = shuffled(speeds) / 2
        if name in ("102", "103", "104"):
            flows[:] = shuffled(flows) / 2
    again = drafted(tmp_path, days)
    assert again.scenario == made[1].scenario
    assert (tmp_path / "out/measurements.csv").read_text() != (made[0] / "measurements.csv").read_text()


def test_the_guesses_are_listed_and_an_unconfirmed_fit_says_so(made):
    folder, corridor = made
    words = " ".join((folder / "corridor.txt").read_text().split())
    assert "storage: on_400201 300 m, on_400202 300 m. Set storage_m" in words
    assert "Queues reach past the first station, 400101" in words
    assert "SUMO has not run" in words
    assert json.loads((folder / "corridor.json").read_text()) == corridor.findings
    result = run_scenario(folder, RunSettings(controller="iris", plant="macro", days="mixed", end_s=600))
    assert any("not fitted" in note for note in result.summary["notes"])


def test_the_data_are_never_overwritten(made):
    with pytest.raises(InputError, match="would be overwritten"):
        make_corridor([made[0] / "measurements.csv"], made[0], hours=HOURS)


def test_least_squares_sees_past_a_plateau():
    def residuals(points):
        return 20 * (np.minimum(points + 0.6, 0) - [-1, 0])

    assert most_likely(residuals, np.zeros(2)) == pytest.approx([-1.6, 0], abs=0.02)


def test_a_road_in_sumo_is_recovered_in_sumo_and_the_fit_resumes(tmp_path):
    """Its drivers are not those that the corridor is given."""
    stations = {"101": 150, "102": 450, "103": 1000}
    links = [
        {
            "name": "a",
            "length_m": 600,
            "stations": [{"name": n, "position_m": stations[n]} for n in ("101", "102")],
        },
        {"name": "b", "length_m": 450, "stations": [{"name": "103", "position_m": 400}]},
    ]
    flows = {"a": [700, 700, 1450, 1450, 600, 600], "201": [200, 200, 600, 600, 200, 200]}
    truth = Scenario.model_validate(
        {
            "step_s": 1,
            "drivers": {"preset": "us-freeway", "car": {"tau": 1.4, "accel": 1.5}},
            "links": [link | {"lanes": 1} for link in links],
            "on_ramps": [{"name": "201", "link": "b", "storage_m": 50}],
            "demand": {"peak": {"minutes": [0, 22, 28, 42, 48, 75], "flow_veh_h": flows, "counted": True}},
        }
    )
    day = {MONDAY: known.measure(truth, 1000, "sumo", 4500)}
    files = write_plain(tmp_path, day, {"201": ("on-ramp", 600)}, stations, lanes=1)
    corridor = make_corridor(files, tmp_path / "out", hours="6-7", rounds=2, jobs=1)
    found = validate_scenario(tmp_path / "out", tmp_path / "checked", demand=str(MONDAY), seed=1001)
    assert found.figures["passed"], found.verdict
    assert (
        found.figures["measured_queue"]["head_station"]
        == found.figures["simulated_queue"]["head_station"]
        == "102"
    )
    assert found.figures["fitted"]
    assert corridor.scenario.macro.runs == 2
    assert corridor.scenario.macro.slowing != HABITS["slowing"][0]

    said, edited = [], (tmp_path / "out/scenario.toml").read_text() + "# mine\n"
    (tmp_path / "out/scenario.toml").write_text(edited)
    again = make_corridor(files, tmp_path / "out", hours="6-7", rounds=2, announce=said.append)
    assert again == corridor
    assert sum(line.startswith("Resuming: 1 of 1") for line in said) == 2
    assert (tmp_path / "out/scenario.old1.toml").read_text() == edited
