"""However a study is run or interrupted, it gives the same results and leaves no process behind."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, chdir, contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
from distributed import LocalCluster

from controller.errors import InputError
from networks.building.site import build_site
from networks.scenarios.loading import load_scenario, save_scenario
from rampmeter.results.files import read_results
from rampmeter.results.provenance import versions
from rampmeter.studies.study import load_study
from rampmeter.workers import cluster
from tests.conftest import SMALL_SCENARIO, changed

ROOT = Path(__file__).parents[3]
# Over traci, SUMO is a process of its own that could be left behind.
STUDY = """
scenario = "scenario.toml"
controllers = ["robust", "gated.py:Gated", "metering.laws:Gated"]
seeds = 1
end_s = 120
backend = "traci"
detectors = "degraded"
"""
# While the folder $GATE exists, a run signs in there and waits, so a test can interrupt it at a known point.
GATED = """
import os, pathlib, time
import numpy as np
class Gated:
    def __init__(self, road, share=1.0): self.share = share
    def rates(self, estimate, limits):
        if (gate := pathlib.Path(os.environ.get("GATE", "no gate"))).exists():
            (gate / str(os.getpid())).touch()
        while gate.exists():
            time.sleep(0.05)
        return limits.highest * self.share * np.random.random()
"""


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A user's folder: a SUMO model, two controllers, a study, and its results with one job."""
    folder = tmp_path_factory.mktemp("home")
    (folder / "small.toml").write_text(SMALL_SCENARIO)
    site = build_site(load_scenario(folder / "small.toml"), folder / "model")
    site.config.write_text(site.config.read_text().replace("rampmeter.det.xml", ""))
    tuned = {"gated.py:Gated": {"share": 0.3}}
    existing = changed(site.scenario, demand={}, sumo={"config": site.config}, controllers=tuned)
    save_scenario(existing, folder / "scenario.toml")
    (folder / "study.toml").write_text(STUDY)
    (folder / "gated.py").write_text(GATED)
    (folder / "metering").mkdir()
    (folder / "metering" / "__init__.py").touch()
    (folder / "metering" / "laws.py").write_text("from .gate import Gated\n")
    (folder / "metering" / "gate.py").write_text(GATED)
    with chdir(folder):
        assert "error" not in load_study("study.toml").run("expected", jobs=1)
    return folder


@pytest.fixture
def gate(tmp_path, home, monkeypatch):
    monkeypatch.chdir(home)
    (tmp_path / "gate").mkdir()
    return tmp_path / "gate"


@contextmanager
def started(gate, *arguments, **options):
    environment = os.environ | {"GATE": str(gate), "PYTHONPATH": str(ROOT)}
    # A shell's background job ignores Ctrl-C, and so would the study.
    options["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    with psutil.Popen([sys.executable, *map(str, arguments)], env=environment, **options) as process:
        try:
            yield process
        finally:
            with suppress(psutil.NoSuchProcess):
                process.kill()


def wait_until(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    return True


def stop_midway(process, how):
    """Signals that process alone. All that it started must end by itself."""
    family = process.children(recursive=True)
    assert "sumo" in [member.name() for member in family]
    process.send_signal(how)
    wait_until(lambda: all(map(is_gone, [process, *family])))


def assert_same_results(folder):
    stored, expected = read_results(folder), read_results("expected")
    assert [row | {"wall_s": 0} for row in stored.rows] == [row | {"wall_s": 0} for row in expected.rows]
    for index in range(len(expected.rows)):
        np.testing.assert_equal(stored.run(index).series, expected.run(index).series)


def test_an_interrupted_and_killed_study_resumes(gate, tmp_path):
    out = tmp_path / "out"
    command = (ROOT / "run_experiment.py", "compare", "study.toml", "--out", out, "--jobs", 1)
    for attempt, how in enumerate((signal.SIGINT, signal.SIGKILL), 1):
        with started(gate, *command, stderr=subprocess.PIPE, text=True) as process:
            wait_until(lambda count=attempt: len(list(gate.iterdir())) == count)
            stop_midway(process, how)
            messages = process.stderr.read()
        assert ("same command resumes" if how == signal.SIGINT else "Resuming: 1 of 3") in messages
        assert "Traceback" not in messages
    before = read_results(out).rows
    assert ["error" in row for row in before] == [False, True, True]
    load_study("study.toml").run(out, jobs=2)
    assert read_results(out).rows[0] == before[0]
    assert_same_results(out)


def test_a_cluster_with_no_shared_disk_outlives_a_worker(gate, home, tmp_path, monkeypatch):
    out, here = tmp_path / "out", "127.0.0.1"
    with ExitStack() as stack:
        scheduler = stack.enter_context(LocalCluster(n_workers=0, host=here, dashboard_address=None))
        address = scheduler.scheduler_address
        command = [
            "-m",
            "distributed.cli.dask_worker",
            address,
            "--host",
            here,
            "--nthreads",
            1,
            "--no-nanny",
        ]
        command += ["--no-dashboard", "--dashboard-address", f"{here}:0", "--local-directory", tmp_path]
        workers = [stack.enter_context(started(gate, *command, cwd=tmp_path)) for _ in range(2)]
        wait_until(lambda: len(scheduler.scheduler.workers) == 2)

        with monkeypatch.context() as patch, pytest.raises(InputError, match="Install the same on both"):
            patch.setattr(cluster, "versions", lambda: versions() | {"code": "newer"})
            load_study("study.toml").run(out, scheduler=address)

        def waiting(worker):
            return any((gate / str(child.pid)).exists() for child in worker.children(recursive=True))

        # A study that is killed takes its runs off the cluster.
        arguments = ("compare", "study.toml", "--out", out, "--scheduler", address, "--jobs", 1)
        with started(gate, ROOT / "run_experiment.py", *arguments):
            wait_until(lambda: any(map(waiting, workers)))
        wait_until(lambda: not any(map(waiting, workers)))

        def hide_the_model(line):
            if line.startswith("The cluster has"):
                (home / "model").rename(home / "hidden")
                stack.callback((home / "hidden").rename, home / "model")

        threads = ThreadPoolExecutor(1)
        study = threads.submit(load_study("study.toml").run, out, scheduler=address, announce=hide_the_model)
        wait_until(lambda: all(map(waiting, workers)) or (study.done() and study.result()))
        stop_midway(workers[0], signal.SIGKILL)
        shutil.rmtree(gate)
        study.result(timeout=180)
        assert (home / "hidden").exists()
        assert "sumo" not in [child.name() for child in workers[1].children(recursive=True)]
    assert_same_results(out)


def test_a_changed_sumo_model_is_noticed(gate, home, tmp_path):
    shutil.copytree(home, tmp_path / "moved")
    with chdir(tmp_path / "moved"):
        load_study("study.toml").run("expected")
        assert read_results("expected").rows == read_results(home / "expected").rows
        with Path("model/vehicles.rou.xml").open("a") as routes:
            routes.write("\n")
        with pytest.raises(InputError, match="before the SUMO model changed"):
            load_study("study.toml").run("expected")


def test_a_scheduler_that_is_not_there_is_named(gate, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(InputError, match=f"cannot reach '{address}'"):
            load_study("study.toml").run(tmp_path / "out", scheduler=address)
