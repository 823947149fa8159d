"""A closed-loop `robust` run beside plain `sumo` on the same files, in CPU seconds.

Run from the repository's root: python -m benchmarks.loop_overhead
Plain SUMO meters nothing, so its jams at `peak` flatter the ratio. I-880's `paper` demand has none.
"""

import resource
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time

from experiments.run import run_scenario
from experiments.settings import RunSettings
from networks.scenario_files import load_scenario
from networks.site import build_site
from networks.sumo_tools import sumo_binary


def children_cpu_s() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def measure(name: str, demand: str, folder: Path) -> None:
    """The two run side by side, so that the machine's other work slows both alike."""
    scenario = load_scenario(name)
    config = build_site(scenario, folder / "plain", demand=demand).config
    command = [sumo_binary("sumo"), "-c", str(config), "--no-step-log", "--no-warnings"]
    with subprocess.Popen([*command, "--xml-validation=never"]) as sumo:
        started = process_time() + children_cpu_s()
        run_scenario(scenario, RunSettings(controller="robust", demand=demand), folder / "loop")
        before = children_cpu_s()
        loop = process_time() + before - started
    assert sumo.returncode == 0
    plain = children_cpu_s() - before
    print(f"{name}, {demand}: {loop:.1f} s against {plain:.1f} s, or {loop / plain:.2f} times.", flush=True)


if __name__ == "__main__":
    for case in (("i880", "paper"), ("i880", "peak"), ("ca92_101", "peak")):
        with TemporaryDirectory() as scratch:
            measure(*case, Path(scratch))
