"""Says when a run's figures are not really its controller's doing, and why.

A note holds no number that differs between seeds, so that a study can show it once.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from controller.limits import rests_in_green
from controller.loop import looks_hourly
from controller.road import Road

# A queue takes some periods to reach its limit, and to clear at the end.
THROUGHOUT = 0.8
PROTECTING_SHARE = 0.5
_RESTED = "The controller rested at the queue limit throughout at "
_RESTED_WHY = (
    ": it asked for less than arrived, so queue protection set the rate. "
    "Check its set point or rates, and the storage."
)


def control_notes(
    road: Road, series: dict[str, Any], congested: bool, why_idle: str | None = None
) -> list[str]:
    if rests_in_green(road, series["rate_commanded"]).all():
        return [f"The controller never metered: {why_idle or _why_green(road, series, congested)}"]
    notes = []
    if looks_hourly(series["rate_wanted"]):
        notes.append("Some rates look like veh/h, and left their meters green. Return veh/s.")
    if names := _at_queue_limit(road, series):
        notes.append(_RESTED + ", ".join(names) + _RESTED_WHY)
    return notes


def study_wording(notes: Iterable[str]) -> dict[str, str]:
    """What a study says for each of its runs' notes. Those that differ only in their ramps become one."""
    wording = {note: note for note in notes}
    rested = [note for note in wording if note.startswith(_RESTED) and note.endswith(_RESTED_WHY)]
    if len(rested) > 1:
        lists = sorted((note[len(_RESTED) : -len(_RESTED_WHY)].split(", ") for note in rested), key=len)
        names = dict.fromkeys(name for own in reversed(lists) for name in own)
        wording |= dict.fromkeys(rested, f"{_RESTED}one or more of {', '.join(names)}{_RESTED_WHY}")
    return wording


def _why_green(road: Road, series: dict[str, Any], congested: bool) -> str:
    if looks_hourly(series["rate_wanted"]):
        return "its rates look like veh/h, and are read as veh/s. Divide them by 3600."
    overruled = rests_in_green(road, series["rate_lowest"])
    if not rests_in_green(road, series["rate_wanted"]).all() or overruled.mean() > PROTECTING_SHARE:
        return "queue protection kept the meters green. The ramps store too little for their demand."
    if congested:
        return "it asked for no cut, though a merge was congested. Run `rampmeter calibrate`, or tune it."
    return "it asked for no cut, and no merge was congested. Raise the demand to give it work."


def _at_queue_limit(road: Road, series: dict[str, Any]) -> list[str]:
    in_use, lowest = series["queue_estimate"] >= 1, series["rate_lowest"]
    periods = np.maximum(in_use.sum(axis=0), 1)
    at_lowest = (in_use & (series["rate_commanded"] <= lowest * (1 + 1e-6))).sum(axis=0) / periods
    protecting = (in_use & (lowest > road.ramp_values("min_rate"))).sum(axis=0) / periods
    resting = (at_lowest >= THROUGHOUT) & (protecting >= PROTECTING_SHARE)
    return [ramp.name for ramp, rests in zip(road.on_ramps, resting, strict=True) if rests]
