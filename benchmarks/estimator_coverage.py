"""The estimator's accuracy: replays stored mixed days whose detectors were sound, with faults drawn anew."""

import argparse
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd

from controller.diagram import Array
from controller.estimation.counting_points import loop_sums
from controller.estimation.estimator import Estimator
from controller.estimation.scores import Z_95, naive_density, score_estimates
from controller.interface import Readings
from controller.road import Road
from networks.scenarios.day_odds import USUAL_DETECTORS
from networks.scenarios.detector_faults import PRESETS, Faults, FaultyDetectors
from networks.scenarios.road import make_road
from rampmeter import read_results

Series = dict[str, Array]

READINGS = ("time", "loop_count", "loop_occupancy", "loop_speed", "queue_reading")
KINDS = ("day_demand", "day_weather", "day_incident")
# Each case's faults, and the periods that it lasts.
CASES: dict[str, tuple[Faults, int | None]] = {
    **{name: (faults, None) for name, faults in USUAL_DETECTORS.items()},
    "degraded": (PRESETS["degraded"], None),
    "undercount=0.12": (Faults(undercount=0.12), None),
    "undercount=0.12, 15 min": (Faults(undercount=0.12), 30),
    "bias=0.08": (Faults(bias=0.08), None),
    "bias=0.08, 15 min": (Faults(bias=0.08), 30),
}
FLOW_PERIODS, SUMMED_SEGMENTS = 20, 3


def replay(road: Road, series: Series, faults: Faults, periods: int | None, seed: int) -> dict[str, float]:
    detectors, estimator = FaultyDetectors(road, faults, seed), Estimator(road)
    rows = zip(*(series[name][:periods] for name in READINGS), strict=True)
    readings = [detectors.spoil(Readings(*row)) for row in rows]
    estimates = [estimator.update(one) for one in readings]

    def of(field: str) -> Array:
        return np.array([getattr(one, field) for one in estimates])

    naive = np.array([naive_density(road, one) for one in readings])
    scores = score_estimates(road, of("density"), of("density_std"), series["density_true"][:periods], naive)
    size, truth = len(road.segment_lengths), series["density_true"][:periods]
    sums = (np.tri(size, k=SUMMED_SEGMENTS - 1) - np.tri(size, k=-1))[
        : 1 - SUMMED_SEGMENTS
    ] * road.segment_lengths
    held = ((of("density") - truth) @ sums.T) ** 2 <= Z_95**2 * (sums @ of("covariance") * sums).sum(axis=2)
    # Lasting errors in flow: over ten minutes, against what sound loops counted.
    counted = (
        series["loop_count"][:periods] @ loop_sums([one.loops for one in road.stations], road.loop_count).T
    )
    true, flow = (
        np.lib.stride_tricks.sliding_window_view(values, FLOW_PERIODS, axis=0).sum(axis=2)
        for values in (counted / road.period, of("station_flow"))
    )
    busy, middle = true > 0.1 * FLOW_PERIODS, slice(FLOW_PERIODS // 2, FLOW_PERIODS // 2 + len(true))
    error = flow[busy] / true[busy] - 1
    std = np.hypot(of("station_flow_std"), of("shared_error_std")[:, None])[middle][busy]
    return {name: np.nan if value is None else value for name, value in scores.items()} | {
        "coverage_sums": held[truth @ sums.T >= 3 * SUMMED_SEGMENTS].mean(),
        "flow_bias": error.mean(),
        "flow_rmse": np.sqrt(np.mean(error**2)),
        "flow_coverage": np.mean(np.abs(error) <= Z_95 * std),
        "shared_error_std": of("shared_error_std").mean(),
    }


def replay_folder(folder: Path, draws: int) -> tuple[str, list[dict[str, object]]]:
    results, rows = read_results(folder), []
    road = make_road(results.scenario)
    for index, (settings, row) in enumerate(zip(results.settings, results.rows, strict=True)):
        if row.get("day_detectors") != "sound" or settings.faults or settings.detectors != "clean":
            continue
        series, labels = results.run(index).series, {kind: row[kind] for kind in KINDS}
        for case, (faults, periods) in CASES.items():
            for draw in range(1 if case == "sound" else draws):
                scores = replay(road, series, faults, periods, 1000 * settings.seed + draw)
                rows.append(labels | {"case": case} | scores)
    return results.scenario.name, rows


def summarise(table: pd.DataFrame) -> pd.DataFrame:
    """Kinds of day weigh the detectors' states by their usual shares."""
    figures = list(table.select_dtypes("number"))
    mixed = table[table["case"].isin(USUAL_DETECTORS)]

    def over_states(days: pd.DataFrame) -> pd.Series:
        means = days.groupby("case")[figures].mean()
        mean = sum(state.share * means.loc[case] for case, state in USUAL_DETECTORS.items())
        return pd.concat([pd.Series({"days": (days["case"] == "sound").sum()}), mean])

    lines = {"mixed days": over_states(mixed)}
    for column in KINDS:
        lines |= {f"{column}: {kind}": over_states(days) for kind, days in mixed.groupby(column)}
    lines |= {case: days[figures].mean() for case, days in table.groupby("case", sort=False)}
    return pd.DataFrame(lines).T[["days", *figures]]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path, help="results of studies with --days mixed")
    parser.add_argument("--draws", type=int, default=3, help="of the faults, for each day")
    options = parser.parse_args()
    replays = defaultdict(list)
    for given in options.folders:
        name, found = replay_folder(given, options.draws)
        replays[name] += found
    for name, found in replays.items():
        if not found:
            parser.error(f"No run of {name} was a mixed day with sound detectors.")
        print(name, summarise(pd.DataFrame(found)).round(3).to_string(na_rep=""), sep="\n")
