"""The CSV files of a run's series."""

import numpy as np
import pandas as pd

from rampmeter.results.files import write_csv
from rampmeter.results.series_tables import series_tables
from rampmeter.runs.run import RunResult


def test_any_number_and_name_is_written_as_pandas_would(tmp_path):
    names = ["=A1", 'a, "b"', "two\nlines", "NaN", "Straße"]
    random = np.random.default_rng(0)
    queue = random.standard_normal((200, 5)) * 10.0 ** random.integers(-5, 12, (200, 5))
    queue[0] = np.nan, np.inf, -np.inf, -0.0, 0.001
    limits, counts = random.choice(["", "-room", "a,b"], (200, 5)), random.integers(0, 99, (200, 5))
    times = 7.5 * np.arange(1, 201)
    series = {"time": times, "queue_estimate": queue, "queue_true": counts, "binding_limit": limits}
    layout = {"links": [], "stations": [], "on_ramps": [{"name": name} for name in names]}
    expected = {
        "time_s": times.repeat(5),
        "ramp": names * 200,
        "queue_estimate_veh": queue.ravel().round(3),
        "queue_true_veh": counts.ravel(),
        "binding_limit": limits.ravel(),
    }
    write_csv(tmp_path / "expected.csv", pd.DataFrame(expected))
    tables = dict(series_tables(RunResult({}, [], series, layout)))
    assert (
        tables["ramp_series.csv"].splitlines() == (tmp_path / "expected.csv").read_text("utf-8").splitlines()
    )
    assert tables["station_series.csv"] == "time_s,station\n"
