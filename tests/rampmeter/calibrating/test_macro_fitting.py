import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from controller.errors import InputError
from networks.importing.importer import import_model
from networks.scenarios.loading import load_scenario, save_scenario
from networks.scenarios.macro_fit import MacroFit
from rampmeter.calibrating import macro_fitting
from rampmeter.calibrating.macro_fitting import SumoRun, fit_macro, fit_to_runs
from rampmeter.calibrating.macro_replay import Replay
from rampmeter.cli.app import app
from rampmeter.runs.macro.conditions import Conditions
from rampmeter.runs.macro.grid import Grid, Survey
from rampmeter.runs.macro.plant import OWN_ARRIVALS
from rampmeter.runs.run import run_scenario
from rampmeter.runs.settings import RunSettings
from rampmeter.studies.batch import run_batch
from tests.conftest import changed
from tests.networks.sumo_models import one_ramp


def test_a_fit_finds_a_plant_that_is_far_from_the_defaults(small, tmp_path, monkeypatch):
    monkeypatch.setattr(macro_fitting, "write_macro_figure", lambda *_: None)
    merge = {"capacity_veh_h_lane": 1650, "capacity_drop": 0.15}
    slow = {"upstream 1": 1.3}
    hidden = changed(
        small, macro={"desired_speed_share": 1.1, "merges": {"merge": merge}, "occupancy_factors": slow}
    )
    settings = [
        RunSettings(plant="macro", controller=name, demand_scale=scale, seed=1000 + round(10 * scale))
        for name in ("none", "alinea")
        for scale in (0.6, 0.9)
    ]
    runs = [SumoRun(small, own, run_scenario(hidden, own)) for own in settings]
    fitted = fit_to_runs(small, runs, tmp_path, 15, lambda line: None)
    assert fitted.macro.desired_speed_share == pytest.approx(1.1, abs=0.005)
    factors = fitted.macro.occupancy_factors
    assert [factors["upstream 1"], factors["downstream 1"]] == pytest.approx([1.3, 1], abs=0.05)
    assert fitted.macro.incident_flow_veh_h_lane == 1400

    def delay(scenario):
        unseen = (
            RunSettings(plant="macro", controller="none", demand_scale=0.8, seed=n) for n in (1100, 1101)
        )
        return sum(run_scenario(scenario, own).summary["delay_veh_h"] for own in unseen)

    assert delay(fitted) == pytest.approx(truth := delay(hidden), rel=0.25)
    assert delay(small) < 0.5 * truth
    table = pd.read_csv(tmp_path / "macro_fit.csv")
    ratio = table["macro_delay_veh_h"].sum() / table["sumo_delay_veh_h"].sum()
    assert ratio == pytest.approx(fitted.macro.delay_ratio, abs=0.01)
    assert ratio == pytest.approx(1, abs=0.15)


def test_a_fit_finds_drivers_who_keep_several_times_the_usual_gap(small, tmp_path, monkeypatch):
    monkeypatch.setattr(macro_fitting, "write_macro_figure", lambda *_: None)
    hidden = changed(
        small, macro={"capacity_veh_h_lane": 550, "merges": {"merge": {"capacity_veh_h_lane": 500}}}
    )
    settings = RunSettings(plant="macro", controller="none", demand_scale=0.3, seed=1000)
    runs = [SumoRun(small, settings, run_scenario(hidden, settings))]
    fit = fit_to_runs(small, runs, tmp_path, 4, lambda line: None).macro
    assert fit.merges["merge"].capacity_veh_h_lane == pytest.approx(500, rel=0.2)
    assert fit.delay_ratio == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("controller", ["alinea", "pi-alinea"])
def test_in_a_replay_the_law_answers_each_fits_own_traffic(small, controller):
    fits = [
        MacroFit(capacity_std=0, merges={"merge": {"capacity_veh_h_lane": flow}}) for flow in (3000, 1500)
    ]
    settings = RunSettings(plant="macro", controller=controller, demand_scale=0.7, seed=1000)
    results = [run_scenario(changed(small, macro=fit.model_dump()), settings) for fit in fits]
    grid = Grid(small, Survey.of(small), 1.0)
    replay = Replay(
        grid, [SumoRun(small, settings, own) for own in results], 2 * [Conditions(grid, settings)]
    )
    outcome, _ = replay.repeat(1, fits, np.random.default_rng(1000), 1)
    queues = replay.sumo.vehicles[:, -1].sum(axis=0)
    assert queues[1] > 2 * queues[0]
    # The loops' noise is drawn anew.
    assert outcome.vehicles[:, -1].sum(axis=0) == pytest.approx(queues, rel=0.25)
    assert outcome.delay == pytest.approx(replay.sumo.delay, rel=0.15)


def test_an_imported_model_gets_its_arrivals_from_its_runs(tmp_path):
    config = one_ramp(tmp_path / "model", options='<begin value="60"/>')
    save_scenario(import_model(config, tmp_path / "imported").scenario, tmp_path / "imported/scenario.toml")
    scenario, fast = load_scenario(tmp_path / "imported"), RunSettings(plant="macro", controller="alinea")
    with pytest.raises(InputError, match="Run `rampmeter calibrate`"):
        run_scenario(scenario, fast)
    run_batch(scenario, [RunSettings(controller="none", seed=1000)], tmp_path / "runs", 1)
    arguments = [
        tmp_path / "imported",
        "--results",
        tmp_path / "runs",
        "--macro-rounds",
        1,
        "--out",
        tmp_path / "fit",
    ]
    assert (
        "SUMO's delay"
        in CliRunner().invoke(app, ["calibrate", *map(str, arguments)], catch_exceptions=False).stdout
    )

    fitted = load_scenario(tmp_path / "fit")
    arrivals = fitted.macro.arrivals
    seconds = np.arange(600) + 0.5
    totals = [arrivals.flow(origin, seconds).sum() for origin in fitted.origins]
    assert totals == pytest.approx([2400 / 20, 700 / 20], rel=0.05)
    result = run_scenario(fitted, fast)
    assert result.series["time"][0] == 90
    assert result.summary["vehicles_arrived"] == pytest.approx(sum(totals), rel=0.25)
    assert OWN_ARRIVALS in result.summary["notes"]


def test_only_sumos_runs_of_the_same_road_are_fitted_to(small, tmp_path):
    run_batch(small, [RunSettings(controller="none", plant="macro", end_s=30)], tmp_path, 1)
    with pytest.raises(InputError, match="--plant sumo"):
        fit_macro(small, tmp_path, tmp_path / "fit")
    with pytest.raises(InputError, match="are not those of small"):
        fit_macro(changed(small, drivers={"car": {"tau": 2}}), tmp_path, tmp_path / "fit")
