"""Says what was set aside, what was guessed, and where the queues recur."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from networks.corridors.drafting import Draft
from networks.corridors.measurements import INTERVAL_S, clock
from networks.corridors.observations import Observations
from networks.corridors.screening import ASSUMED_FREE_SPEED
from networks.corridors.series import mean, median

NOTABLE_CORRECTION = 0.1
NOTABLE_FLOW_VEH_H = 50


class Guess(NamedTuple):
    what: str
    cure: str


class RecurrentQueue(NamedTuple):
    station: str
    """At its head."""
    days: int
    start: str
    from_downstream: bool


def recurrent_queues(seen: Observations) -> list[RecurrentQueue]:
    """The heads that half of the fitted days have, give or take a station."""
    heads = [(queue.head, day, queue) for day, queues in seen.queues.items() for queue in queues]
    sizes, last, found = Counter[int](), len(seen.stretch.stations) - 1, {}
    for head, _, queue in heads:
        sizes[head] += queue.size
    for station, _ in sizes.most_common():
        near = [
            one
            for one in heads
            if one[0] == station or (abs(one[0] - station) == 1 and last not in (one[0], station))
        ]
        heads = [one for one in heads if one not in near]
        starts = {day: min(queue.begin for _, own, queue in near if own == day) for _, day, _ in near}
        if 2 * len(starts) >= len(seen.queues):
            start = clock(seen.span.begin + INTERVAL_S * float(np.median(list(starts.values()))))
            found[station] = RecurrentQueue(
                seen.stretch.stations[station].name, len(starts), start, station == last
            )
    return [found[station] for station in sorted(found)]


def guesses(draft: Draft, table: dict[str, Any]) -> list[Guess]:
    """`table` is the scenario's."""
    seen, found = draft.seen, _ramp_guesses(draft)
    storage = ", ".join(f"{ramp['name']} {ramp['storage_m']:g} m" for ramp in table["on_ramps"])
    found += [
        Guess(
            f"Every on-ramp has a meter with the usual rates and waits, and this storage: {storage}.",
            "Set storage_m, lanes, the rates and max_wait_s in each [[on_ramps]].",
        ),
        Guess(
            "Each gore is at its detector's place, but 100 m or more from a station and 200 m from another "
            "gore. Auxiliary lanes have usual lengths, and a link has the lanes of the nearest station.",
            "Correct the places and lanes in the table of stations, and run this command again.",
        ),
        Guess(
            "The ramps' counts are taken as their demand, though meters may have held vehicles back.",
            "Put counts from the ramps' entrances in each demand's flow_veh_h.",
        ),
        Guess("2% of the vehicles are trucks.", "Set truck_share in each demand, and validate again."),
    ]
    if any(queue.tail == 0 for queues in seen.queues.values() for queue in queues):
        found.append(
            Guess(
                f"Queues reach past the first station, {seen.stretch.stations[0].name}. Their length there "
                "is not measured, so the demand and the delay are too low.",
                "Widen --postmiles upstream, until the first station stays out of the queue.",
            )
        )
    if slowed := [name for name, demand in table["demand"].items() if "slowed_to_km_h" in demand]:
        found.append(
            Guess(
                f"A queue enters from downstream in {len(slowed)} of the demands. It is imposed as a lower "
                f"limit on {draft.links[-1].name}, which no meter can change.",
                "Widen --postmiles downstream, until the last station stays out of the queue.",
            )
        )
    if seen.derived_speeds:
        found.append(
            Guess(
                f"The speeds of {', '.join(seen.derived_speeds)} come from flow and occupancy, scaled to "
                f"{3.6 * ASSUMED_FREE_SPEED:.0f} km/h in light traffic.",
                "Give measured speeds.",
            )
        )
    spreads = "" if table["days"] else " So are the spreads of the demand, for want of three dates."
    found.append(
        Guess(
            f"On mixed days, the odds of rain, incidents and detector faults are the defaults.{spreads}",
            "Give the site's own in [days].",
        )
    )
    return found


def _ramp_guesses(draft: Draft) -> list[Guess]:
    seen, found = draft.seen, []
    counted, balanced = (
        3600 * median([mean(getattr(day, key)[:, 1:]) for day in seen.fitted.values()])
        for key in ("counted", "balanced")
    )
    for ramp, count, flow in zip(seen.stretch.ramps, counted, balanced, strict=True):
        key = f"{'flow_veh_h' if ramp.sign > 0 else 'exit_share'}.{ramp.name}"
        cure = f"Add its counts to the data, or set {key} in each demand."
        if ramp.detector is None:
            meter = (
                "" if ramp.sign < 0 else ", with a meter" if seen.stretch.is_metered(ramp) else ", unmetered"
            )
            what = f"is not in the data. The stations' counts imply it, with {flow:,.0f} veh/h{meter}."
            cure = "List the real ramps there in the table of stations, with counts if there are any."
        elif ramp.column is None:
            what = f"has no sound counts. It is filled in, with {flow:,.0f} veh/h."
        elif abs(flow - count) > max(NOTABLE_CORRECTION * count, NOTABLE_FLOW_VEH_H):
            what = f"counted {count:,.0f} veh/h. It gets {flow:,.0f}, so that the stations' counts balance."
            cure = f"Check the detectors nearby, or set {key} in each demand."
        else:
            continue
        found.append(Guess(f"{ramp.name} {what}", cure))
    return found
