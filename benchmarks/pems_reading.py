"""Time and memory of `station_statistics` on a synthetic district's day, beside pandas reading it whole."""

import gzip
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from networks.pems import PemsData, Selection, station_statistics

STATIONS = 4000


def write_day(path: Path) -> None:
    random, lanes = np.random.default_rng(1), ",10,35,.0617,64.8,1" * 4 + ",,,,,0" * 4
    with gzip.open(path, "wt", compresslevel=1) as file:
        for minute in range(0, 1440, 5):
            start = f"05/01/2018 {minute // 60:02}:{minute % 60:02}:00"
            draws = random.integers([20, 100, 150], [700, 3000, 750], (STATIONS, 3)).tolist()
            for station, (flow, occupancy, speed) in enumerate(draws, 900_000):
                file.write(
                    f"{start},{station},4,1,N,ML,.5,40,100,{flow},{occupancy / 1e4},{speed / 10}{lanes}\n"
                )


def measure(case: str, path: Path) -> tuple[float, float]:
    """CPU seconds, and the process's peak memory in MB (on Linux)."""
    began = time.process_time()
    if case == "pandas":
        pd.read_csv(path, header=None).groupby(1)[[9, 10, 11]].agg(["mean", "std"])
    else:
        station_statistics(PemsData([path], Selection(hours="9-10" if case == "one hour" else None)))
    return time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        day = Path(folder, "d00_text_station_5min_2018_05_01.txt.gz")
        write_day(day)
        with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
            results = {
                case: pool.submit(measure, case, day).result() for case in ("pandas", "whole day", "one hour")
            }
    base_s, base_mb = results["pandas"]
    for case, (seconds, megabytes) in results.items():
        ratios = f"{seconds / base_s:.2f}x the time, {megabytes / base_mb:.2f}x the memory"
        print(f"{case}: {seconds:.1f} s, {megabytes:.0f} MB ({ratios})")
