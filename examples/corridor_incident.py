"""Runs a corridor written as a short TOML file, with and without its incident."""

from pathlib import Path
from tempfile import TemporaryDirectory

from experiments.run import run_scenario
from experiments.settings import RunSettings
from networks.scenario_files import load_scenario

blocked = load_scenario(Path(__file__).parent / "corridor")
clear = blocked.model_copy(update={"incidents": []})

for label, scenario in (("Clear road", clear), ("Blocked lane", blocked)):
    with TemporaryDirectory() as folder:
        summary = run_scenario(scenario, RunSettings(controller="alinea"), Path(folder)).summary
    print(f"{label}: {summary['delay_veh_h']:.1f} veh·h of delay for {summary['vehicles_arrived']} vehicles")
