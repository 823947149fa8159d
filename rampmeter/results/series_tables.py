"""A run's time series as CSV text, in the units that people read."""

import csv
from collections.abc import Iterator
from io import StringIO
from itertools import product

import numpy as np
from pydantic_core import to_json

from networks.files.text import spreadsheet_text
from rampmeter.runs.run import RunResult

# Each column's series, and the factor from SI.
RAMP_COLUMNS = {
    "commanded_next_veh_h": ("rate_commanded", 3600),
    "lowest_next_veh_h": ("rate_lowest", 3600),
    "delivered_veh_h": ("rate_delivered", 3600),
    "queue_estimate_veh": ("queue_estimate", 1),
    "queue_true_veh": ("queue_true", 1),
    "queue_standing_veh": ("queue_standing", 1),
    "merge_speed_km_h": ("merge_speed", 3.6),
    "merge_capacity_veh_h": ("merge_capacity", 3600),
    "binding_limit": ("binding_limit", None),
    "bounds_held": ("bounds_held", 1),
}
SEGMENT_COLUMNS = {f"density_{kind}_veh_km": (f"density_{kind}", 1000) for kind in ("mean", "std", "true")}
STATION_COLUMNS = {
    "flow_veh_h": ("station_flow", 3600),
    "occupancy_percent": ("station_occupancy", 100),
    "speed_km_h": ("station_speed", 3.6),
}


def series_tables(result: RunResult) -> Iterator[tuple[str, str]]:
    """Each file's name and text. It has a row for each period and item."""
    layout, series = result.layout, result.series
    segments = [
        f"{link['name']} {n}"
        for link in layout["links"]
        for n in range(1, len(link["segment_lengths_m"]) + 1)
    ]
    for item, names, columns in (
        ("ramp", [ramp["name"] for ramp in layout["on_ramps"]], RAMP_COLUMNS),
        ("segment", segments, SEGMENT_COLUMNS),
        ("station", [station["name"] for station in layout["stations"]], STATION_COLUMNS),
    ):
        places = product(_cells(series["time"]), _cells(np.array(names)))
        table = {f"time_s,{item}": list(map(",".join, places))}
        for column, (key, factor) in columns.items():
            if key in series:
                table[column] = _cells((factor * series[key]).round(3) if factor else series[key])
        rows = map(",".join, zip(*table.values(), strict=True))
        yield f"{item}_series.csv", "\n".join([",".join(table), *rows, ""])


def _cells(values: np.ndarray) -> list[str]:
    listed = values.ravel().tolist()
    if listed and values.dtype.kind in "fiu":
        # This encoder prints the same digits as `repr`, in a fifth of the time.
        return to_json(listed).decode()[1:-1].replace("NaN", "").replace("Infinity", "inf").split(",")
    return list(map({value: _quoted(value) for value in set(listed)}.__getitem__, listed))


def _quoted(value: object) -> str:
    line = StringIO()
    csv.writer(line).writerow([spreadsheet_text(value) if isinstance(value, str) else value, ""])
    return line.getvalue().removesuffix(",\r\n")
