"""The bridge against real SUMO."""

from dataclasses import dataclass

import numpy as np
import psutil
import pytest
from lxml import etree

from controller.errors import RunError
from controller.road import Road
from networks.building.site import build_site
from rampmeter.runs import plants
from rampmeter.runs.run import run_scenario
from rampmeter.runs.settings import RunSettings
from sumo_bridge.plant import SumoPlant
from sumo_bridge.plugin import RampMetering
from sumo_bridge.simulation import start_sumo
from sumo_bridge.trips import read_trips, trip_options
from sumo_bridge.truth import Truth
from tests.conftest import changed


@dataclass
class Constant:
    road: Road
    rate_veh_h: float

    def rates(self, estimate, limits):
        return self.rate_veh_h / 3600


@pytest.mark.parametrize("rate", [240, 450, 700, 950, 1200])
def test_meters_deliver_their_rate_under_random_arrivals(small, tmp_path, rate):
    flows = {"upstream": 300, "ramp": rate + 300}
    scenario = changed(small, step_s=0.5, demand={"peak": {"minutes": [0, 40], "flow_veh_h": flows}})
    site = build_site(scenario, tmp_path)
    metering = RampMetering(site, Constant(site.road, rate))
    # Queue protection would rightly overrule a rate below demand.
    metering.queue_protection = False
    passed = []
    metering.on_decision.append(lambda decision: passed.append(decision.estimate.ramp_flow[0]))
    with start_sumo(site.config, trip_options(tmp_path), tmp_path / "log") as sumo, metering.attach(sumo):
        while sumo.simulation.getTime() < 2400:
            sumo.simulationStep()
    assert 3600 * np.mean(passed[20:]) == pytest.approx(rate, rel=0.02)
    assert etree.parse(tmp_path / "statistics.xml").find("safety").get("emergencyBraking") == "0"


def test_a_standing_queue_reads_as_a_jam(small, tmp_path):
    site = build_site(small, tmp_path)
    metering = RampMetering(site, "none")
    with start_sumo(site.config, [], tmp_path / "log") as sumo, metering.attach(sumo):
        sumo.edge.setMaxSpeed("downstream.0", 0.001)
        while sumo.simulation.getTime() < 600:
            sumo.simulationStep()
        true = Truth(sumo, site).snapshot().density[site.road.segments[1]]
    estimate, link = metering.decision.estimate, site.road.segments[1]
    station = site.road.on_ramps[0].merge_station
    assert estimate.station_flow[station] == estimate.station_speed[station] == 0
    assert estimate.station_occupancy[station] > 0.45
    assert np.all(estimate.density[link] > 3 * site.road.links[1].diagram.critical_density)
    # The queue's head lies unseen between two stations, so the second segment is only known roughly.
    assert estimate.density[link][0] == pytest.approx(true[0], rel=0.05)
    assert estimate.density[link][1] == pytest.approx(true[1], rel=0.4)
    assert np.all(np.abs(estimate.density[link] - true) < 2 * np.sqrt(estimate.covariance.diagonal()[link]))


@pytest.mark.parametrize("backend", ["libsumo", "traci"])
def test_loops_match_sumos_own_output(small, tmp_path, backend):
    site = build_site(small, tmp_path, demand_scale=1.2)
    detectors = tmp_path / "rampmeter.det.xml"
    detectors.write_text(detectors.read_text().replace('"NUL"', '"loops.xml"'))
    metering, readings = RampMetering(site, "alinea"), {}
    metering.on_decision.append(lambda decision: readings.update({decision.readings.time: decision.readings}))
    with start_sumo(site.config, [], tmp_path / "log", backend=backend) as sumo, metering.attach(sumo):
        while sumo.simulation.getTime() < 420:
            sumo.simulationStep()
    intervals = [item for item in etree.parse(tmp_path / "loops.xml").iter("interval") if item.get("flow")]
    assert len(intervals) == 14 * site.road.loop_count
    for interval in intervals:
        ours, loop = readings[float(interval.get("end"))], site.wiring.loops.index(interval.get("id"))
        assert ours.count[loop] == int(interval.get("nVehEntered"))
        assert 100 * ours.occupancy[loop] == pytest.approx(float(interval.get("occupancy")), abs=0.02)
        speed = float(interval.get("harmonicMeanSpeed"))
        assert ours.speed[loop] == pytest.approx(speed if speed >= 0 else np.nan, abs=0.011, nan_ok=True)
    assert any(item.get("nVehEntered") != item.get("nVehContrib") for item in intervals)


@pytest.mark.parametrize("end", [None, 300])
def test_time_spent_equals_sumos_own_with_waiting_vehicles(small, tmp_path, monkeypatch, end):
    with_summary = lambda folder: [*trip_options(folder), "--summary-output", str(folder / "summary.xml")]  # noqa: E731
    monkeypatch.setattr(plants, "trip_options", with_summary)
    summary = run_scenario(
        small, RunSettings(controller="alinea", demand_scale=1.6, end_s=end), tmp_path
    ).summary
    steps = list(etree.parse(tmp_path / "summary.xml").iter("step"))
    running, waiting = (sum(int(step.get(key)) for step in steps) for key in ("running", "waiting"))
    assert waiting > 0.2 * running
    # The summary counts whole steps, so it misses the part of a step after each wished departure.
    wished = np.array(
        [float(item.get("depart")) for item in etree.parse(tmp_path / "vehicles.rou.xml").iter("vehicle")]
    )
    wished = wished[wished < (end or np.inf)]
    assert summary["vehicles_loaded"] == len(wished)
    expected = running + waiting + np.sum(np.ceil(wished) - wished)
    assert 3600 * summary["tts_veh_h"] == pytest.approx(expected, abs=2)


def test_traci_and_libsumo_agree(small, tmp_path):
    first, second = (
        run_scenario(small, RunSettings(backend=name, parameters={"capacity_share": 0.8}), tmp_path / name)
        for name in ("libsumo", "traci")
    )
    assert first.series["rate_commanded"].min() < 0.25
    np.testing.assert_allclose(first.series["rate_commanded"], second.series["rate_commanded"], atol=1e-9)
    unlike = {"wall_s": 0, "notes": 0}
    assert first.summary | unlike == pytest.approx(second.summary | unlike)


def test_every_controller_meets_the_same_arrivals(small, tmp_path):
    def arrivals(controller, seed):
        folder = tmp_path / f"{controller}{seed}"
        assert (
            run_scenario(small, RunSettings(controller=controller, seed=seed), folder).summary["fallbacks"]
            == 0
        )
        return {
            trip.get("id"): (
                round(float(trip.get("depart")) - float(trip.get("departDelay")), 2),
                *(trip.get(key).rpartition("_")[0] for key in ("departLane", "arrivalLane")),
                *map(trip.get, ("vType", "speedFactor")),
            )
            for trip in etree.parse(folder / "tripinfo.xml").iter("tripinfo")
        }

    unmetered = arrivals("none", 3)
    for controller in ("alinea", "nominal", "robust", "robust-paper"):
        assert arrivals(controller, 3) == unmetered
    assert arrivals("none", 4) != unmetered


@pytest.mark.parametrize("backend", ["libsumo", "traci"])
def test_detaching_restores_the_signal(small, tmp_path, backend):
    metering = RampMetering(build_site(small, tmp_path), "none")
    with start_sumo(metering.site.config, [], tmp_path / "log", backend=backend) as sumo:
        with metering.attach(sumo):
            sumo.simulationStep()
            assert sumo.trafficlight.getProgram("ramp.meter") == "online"
        assert sumo.trafficlight.getProgram("ramp.meter") == "0"


def test_sumo_does_not_outlive_a_failed_run(small, tmp_path):
    site = build_site(small, tmp_path)
    metering = RampMetering(site, Constant(site.road, np.nan))
    sumo = start_sumo(site.config, [], tmp_path / "log", backend="traci")
    with pytest.raises(RunError, match="Return a rate"), sumo as connection, metering.attach(connection):
        for _ in range(60):
            connection.simulationStep()
    assert "sumo" not in [child.name() for child in psutil.Process().children(recursive=True)]


def test_vehicles_still_outside_a_ramp_at_the_end_have_waited(small, tmp_path):
    flows = {"upstream": 300, "ramp": 5000}
    scenario = changed(small, demand={"peak": {"minutes": [0, 10], "flow_veh_h": flows}})
    result = run_scenario(scenario, RunSettings(controller="none", end_s=240), tmp_path)
    passed, queued = 30 * result.series["rate_delivered"].sum(), result.series["queue_true"][-1, 0]
    assert queued > 100
    assert result.ramps[0]["vehicles"] == pytest.approx(passed + queued, abs=1)


def test_queue_protection_overrules_a_starving_rate(small, tmp_path):
    scenario = changed(
        small, demand={"peak": {"minutes": [0, 25], "flow_veh_h": {"upstream": 300, "ramp": 700}}}
    )
    settings = RunSettings(controller=f"{__file__}:Constant", parameters={"rate_veh_h": 0})
    summary = run_scenario(scenario, settings, tmp_path).summary
    assert 100 < summary["max_ramp_wait_s"] < 240
    assert summary["spillback_min"] <= 1
    assert "rested at the queue limit throughout at ramp:" in summary["notes"][0]


@pytest.mark.parametrize(("backend", "end"), [("libsumo", None), ("libsumo", 200), ("traci", 100)])
def test_the_ledger_holds_what_sumo_writes_of_each_trip(small, tmp_path, backend, end):
    site = build_site(small, tmp_path, demand_scale=1.6)
    with SumoPlant(site, end_s=end, backend=backend, options=trip_options(tmp_path)) as plant:
        while plant.advance(np.array([0.3])):
            pass
        kept = plant.finish().trips
    assert kept.waiting.max() > 5
    written = read_trips(tmp_path, end)
    assert sorted(kept.name) == sorted(written.name)
    for key in ("waiting", "driving", "time_loss", "arrival", "due", "distance"):
        ours, own = (getattr(trips, key)[np.argsort(trips.name)] for trips in (kept, written))
        # SUMO's file gives a vehicle that has only just been inserted its own length as its distance.
        compared = (ours > 0) | (key != "distance")
        np.testing.assert_allclose(ours[compared], own[compared], atol=0.011, err_msg=key)


def test_the_plugin_and_the_plant_make_the_same_decisions(small, tmp_path):
    metering, rates = RampMetering(small, "alinea", detectors="degraded", seed=1000), []
    metering.on_decision.append(lambda decision: rates.append(decision.rates))
    with start_sumo(metering.site.config, [], tmp_path / "log") as sumo, metering.attach(sumo):
        while sumo.simulation.getTime() < 300:
            sumo.simulationStep()
    settings = RunSettings(controller="alinea", detectors="degraded", seed=1000, end_s=300)
    assert np.min(rates) < 0.25
    np.testing.assert_array_equal(run_scenario(small, settings).series["rate_commanded"], rates)


def test_a_period_has_a_speed_wherever_traffic_passed_and_only_slow_vehicles_queue(small):
    free = run_scenario(small, RunSettings(controller="none", demand="light")).series
    assert np.isfinite(free["cell_speed"][2:8]).all()
    assert free["queue_true"].max() > 0
    assert free["queue_standing"].max() == 0
    held = run_scenario(small, RunSettings(controller="fixed", parameters={"rate_veh_h": 300}, end_s=120))
    assert 5 < held.series["queue_standing"][-1, 0] < held.series["queue_true"][-1, 0]


def test_a_cells_speed_is_sumos_own_mean_over_the_period(small, tmp_path):
    site = build_site(small, tmp_path, demand_scale=1.2)
    (tmp_path / "mean.xml").write_text('<additional><edgeData id="e" period="30" file="e.xml"/></additional>')
    files = f"{tmp_path}/rampmeter.det.xml,{tmp_path}/mean.xml"
    with SumoPlant(site, end_s=360, options=["-a", files]) as plant:
        ours = [
            plant.snapshot().cell_speed[-2:].mean() for _ in iter(lambda: plant.advance(np.ones(1)), None)
        ]
        plant.finish()
    own = [
        float(edge.get("speed", "nan"))
        for edge in etree.parse(tmp_path / "e.xml").iter("edge")
        if edge.get("id") == "downstream.0"
    ]
    np.testing.assert_allclose(ours[3:], own[3:12], rtol=0.04)
