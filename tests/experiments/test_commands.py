"""The command line, run as users run it."""

import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from tests.conftest import SMALL_SCENARIO

ROOT = Path(__file__).parents[2]
FIELDS = {
    "controller",
    "seed",
    "tts_veh_h",
    "delay_veh_h",
    "vehicles_loaded",
    "vehicles_arrived",
    "congested_min",
}
FIELDS |= {"max_ramp_wait_s", "teleports", "collisions", "solver", "solves", "fallbacks", "wall_s"}


def python(script, *arguments):
    return subprocess.run(
        [sys.executable, ROOT / script, *map(str, arguments)], capture_output=True, text=True
    )


def rampmeter(*arguments):
    return python("run_experiment.py", *arguments)


@pytest.mark.parametrize("name", ["i880", "ca92_101"])
def test_robust_finishes_a_bundled_peak_on_gurobi(name, tmp_path):
    done = rampmeter("run", name, "--controller", "robust", "--seed", 1, "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary.keys() >= FIELDS
    assert [summary[key] for key in ("solver", "fallbacks", "teleports", "collisions")] == ["gurobi", 0, 0, 0]
    assert summary["vehicles_arrived"] == summary["vehicles_loaded"] > 5000
    assert summary["density_rmse_veh_km"] < summary["naive_rmse_veh_km"]
    assert 0.85 < summary["coverage"] < 1


def test_compare_keeps_names_as_text_and_protects_results(small_path, tmp_path):
    text = SMALL_SCENARIO.replace('"small"', '"<script>x</script>"').replace('"ramp"', '"=1+1 $^$"')
    small_path.write_text(text.replace(" ramp =", ' "=1+1 $^$" ='))
    own, out = f"{ROOT}/examples/own_controller.py:SpareCapacity", tmp_path / "résultats 1"
    arguments = ["compare", small_path, "--controllers", f"None,{own}", "--seeds", 2, "--out", out]
    done = rampmeter(*arguments, "--set", "capacity_share=0.9")
    assert done.returncode == 0, done.stderr
    assert "against none: time spent" in done.stdout
    runs = pd.read_csv(out / "runs.csv")
    assert set(runs) >= FIELDS
    assert list(runs.seed) == [1, 1, 2, 2]
    page = (out / "report.html").read_text()
    assert "<script>" not in page
    assert page.count("data:image/svg") == 7
    assert set(pd.read_csv(next(out.glob("runs/none-seed1-*/ramp_series.csv"))).ramp) == {"'=1+1 $^$"}
    again = rampmeter(*arguments)
    assert (again.returncode, "other settings" in again.stderr) == (2, True)


def test_a_crash_fails_its_run_alone(small_path, tmp_path):
    crash = tmp_path / "crash.py"
    crash.write_text(
        "import os\nclass Crash:\n  def __init__(self, road): pass\n  def rates(self, *_): os._exit(9)\n"
    )
    done = rampmeter(
        "compare", small_path, "--controllers", f"none,{crash}:Crash", "--seeds", 1, "--out", tmp_path
    )
    assert done.returncode == 1
    assert "failed on seed 1" in done.stdout
    assert list(pd.read_csv(tmp_path / "runs.csv").error.isna()) == [True, False]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--controller", "robst"], "Did you mean 'robust'"),
        (["--demand", "peek"], "Did you mean 'peak'"),
        (["--confidence", "97.5"], "confidence"),
        (["--set", "set_point=high"], "set_point is 'high'"),
        (["--end", "5"], "first period"),
    ],
)
def test_bad_options_exit_with_2(small_path, tmp_path, options, message):
    done = rampmeter("run", small_path, "--out", tmp_path, *options)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
    assert "Traceback" not in done.stderr


def test_the_plugin_example_runs(small_path):
    done = python("examples/plugin_script.py", small_path)
    assert "Latest rates" in done.stdout, done.stderr
