"""A validation's figures, in words."""

from typing import Any

from rampmeter.validating.agreement import (
    GEH_LIMIT,
    LEAST_GEH_SHARE,
    MOST_SPEED_ERROR_KM_H,
    MOST_START_ERROR_MIN,
    MOST_START_ERROR_STATIONS,
)

MARKS = {True: "Pass", False: "Fail", None: "Unknown"}


def headline(figures: dict[str, Any]) -> str:
    failed, unknown = (
        [key for key, mark in figures["checks"].items() if mark is kind] for kind in (False, None)
    )
    if failed:
        return f"The model does not reproduce this day: it fails on the {' and the '.join(failed)}."
    if unknown:
        return f"The data cannot show whether the model reproduces the {' and the '.join(unknown)}."
    return "The model reproduces this day's counts, speeds and queue."


def check_lines(figures: dict[str, Any]) -> dict[str, str]:
    """For each check, what was found and what is needed."""
    share, error = figures["geh_under_5_share"], figures["speed_rmse_km_h"]
    counts = speeds = queue = "Too few were measured."
    if share is not None:
        counts = (
            f"GEH is under {GEH_LIMIT} for {share:.0%} of {figures['hourly_counts']} hourly counts at "
            f"{len(figures['stations_used'])} stations. It needs {LEAST_GEH_SHARE:.0%}."
        )
    if error is not None:
        speeds = (
            f"15-minute speeds are off by {error:.1f} km/h (root mean square), and by "
            f"{figures['speed_bias_km_h']:+.1f} on average. It needs {MOST_SPEED_ERROR_KM_H} or less."
        )
        queue = (
            f"Measured: {_queue(figures['measured_queue'])}. "
            f"Simulated: {_queue(figures['simulated_queue'])}. "
            f"{_apart(figures)}They must start within {MOST_START_ERROR_MIN} minutes and "
            f"{MOST_START_ERROR_STATIONS} station."
        )
    lines = {"counts": counts, "speeds": speeds, "queue": queue}
    return {
        key: f"{key.capitalize()}: {MARKS[figures['checks'][key]].lower()}. {lines[key]}" for key in lines
    }


def short_verdict(figures: dict[str, Any]) -> str:
    return " ".join(check_lines(figures).values())


def _apart(figures: dict[str, Any]) -> str:
    if (late := figures["queue_start_error_min"]) is None:
        return ""
    stations = abs(figures["queue_start_error_stations"])
    return f"The starts are {abs(late)} minutes and {stations} station{'s' * (stations != 1)} apart. "


def _queue(queue: dict[str, str] | None) -> str:
    if queue is None:
        return "no queue"
    return (
        f"starts at {queue['start']} at {queue['first_station']}, mostly has its head at "
        f"{queue['head_station']}, reaches back to {queue['tail_station']} and lasts until {queue['end']}"
    )
