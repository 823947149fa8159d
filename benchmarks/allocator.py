"""What another memory allocator saves in a SUMO run, and whether the result stays the same. Linux only."""

import argparse
import os
import subprocess
import sys

RUN = """
import sys, time
from rampmeter import RunSettings, load_scenario, run_scenario
scenario, start = load_scenario(sys.argv[1]), time.process_time()
result = run_scenario(scenario, RunSettings(controller="robust", seed=1000))
print(time.process_time() - start, result.summary["delay_veh_h"])
"""


def timed(road: str, preload: str) -> tuple[float, float]:
    """The run's CPU seconds and its delay."""
    done = subprocess.run(
        [sys.executable, "-c", RUN, road],
        env=os.environ | {"LD_PRELOAD": preload},
        capture_output=True,
        text=True,
        check=True,
    )
    if "LD_PRELOAD" in done.stderr:
        sys.exit(f"{preload} could not be loaded. Install it, or give its path.")
    seconds, delay = map(float, done.stdout.split()[-2:])
    return seconds, delay


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("roads", nargs="*", default=["i880", "ca92_101"])
    parser.add_argument("--library", default="libmimalloc.so.2")
    parser.add_argument("--repeats", type=int, default=2)
    arguments = parser.parse_args()
    for road in arguments.roads:
        runs = [timed(road, one) for _ in range(arguments.repeats) for one in (arguments.library, "")]
        ratio = min(runs[::2])[0] / min(runs[1::2])[0]
        same = len({delay for _, delay in runs}) == 1
        print(f"{road}: {ratio:.2f} of the CPU time, and {'the same' if same else 'another'} delay")


if __name__ == "__main__":
    main()
