"""Detector data of a road that is known: simulated, then written as an agency would."""

from datetime import date, datetime, timedelta
from functools import cache
from types import SimpleNamespace

import numpy as np

from networks.corridors.measurements import Span
from rampmeter import RunSettings, Scenario, make_road, run_scenario
from rampmeter.validating.agreement import station_traffic

MONDAY = date(2024, 3, 4)
START_S, END_S, HOURS = 5 * 3600 + 45 * 60, 8 * 3600, "6-8"
BOTTLENECK_VEH_H_LANE, EXIT_SHARE = 1900, 0.15
STATIONS = {"101": 500, "102": 1500, "103": 2400, "104": 3300, "105": 4400}
RAMPS = {"201": ("on-ramp", 1000), "301": ("off-ramp", 2000), "202": ("on-ramp", 3600)}
LINKS = {"a": (0, 1000), "b": (1000, 2000), "c": (2000, 2800), "d": (2800, 3600), "e": (3600, 4800)}
MINUTES, ENTRY_VEH_H = [0, 25, 45, 75, 95, 135], [3800, 4000, 5250, 5150, 3600, 3400]


def known_scenario(level=1.0):
    """The second merge breaks down, and its queue passes the first station."""
    links = [
        {
            "name": name,
            "length_m": end - start,
            "lanes": 3,
            "speed_limit_km_h": 110,
            "stations": [
                {"name": n, "position_m": at - start} for n, at in STATIONS.items() if start < at < end
            ],
        }
        for name, (start, end) in LINKS.items()
    ]
    neck = {"capacity_veh_h_lane": BOTTLENECK_VEH_H_LANE, "capacity_drop": 0.05}
    wide = neck | {"capacity_veh_h_lane": 2300}
    flows = {"a": [level * flow for flow in ENTRY_VEH_H], "201": 600, "202": [500, 600, 950, 950, 600, 500]}
    return Scenario.model_validate(
        {
            "links": links,
            "on_ramps": [{"name": "201", "link": "b"}, {"name": "202", "link": "e"}],
            "off_ramps": [{"name": "301", "link": "b", "share": EXIT_SHARE}],
            "demand": {"peak": {"minutes": MINUTES, "flow_veh_h": flows, "counted": True, "start": "05:45"}},
            "macro": {
                "merges": {"b": wide, "e": neck},
                "diverges": {"b": wide},
                "capacity_std": 0.02,
                "ramp_load": 1.2,
                "queued_ramp_load": 1.2,
                "jam_density_veh_km_lane": 110,
            },
        }
    )


def measure(scenario, seed, plant, seconds):
    """Each detector's flows and speeds in SI, by its name."""
    road = make_road(scenario)
    loops = {one.name: one.loops for one in (*road.stations, *road.off_ramps)}
    loops |= {ramp.name: ramp.passage_loops for ramp in road.on_ramps}
    result = run_scenario(scenario, RunSettings(controller="none", plant=plant, seed=seed, end_s=seconds))
    rows = [SimpleNamespace(loops=own) for own in loops.values()]
    flow, speed = station_traffic(result.series, rows, road.period, Span(0, seconds))
    return {name: np.array([flow[:, n], speed[:, n]]) for n, name in enumerate(loops)}


@cache
def _day(number, level):
    return measure(known_scenario(level), 1000 + number, "macro", END_S - START_S)


def week(levels=(1.0, 1.02, 0.99)):
    """Days from Monday on, as copies that a test may spoil."""
    return {
        MONDAY + timedelta(number): {name: _day(number, level)[name].copy() for name in (*STATIONS, *RAMPS)}
        for number, level in enumerate(levels)
    }


def rows_of(days):
    """Each row's start, station, count and speed in m/s."""
    for day, detectors in days.items():
        for name, (flows, speeds) in detectors.items():
            for number, (flow, speed) in enumerate(zip(flows, speeds, strict=True)):
                if np.isfinite(flow):
                    start = datetime(*day.timetuple()[:3]) + timedelta(seconds=START_S + 300 * number)
                    yield start, name, round(300 * flow), speed


def write_plain(folder, days, ramps=RAMPS, stations=STATIONS, lanes=3):
    listed = [f"{name},mainline,{at / 1000},{lanes}" for name, at in stations.items()]
    listed += [f"{name},{kind},{at / 1000},1" for name, (kind, at) in ramps.items()]
    (folder / "stations.csv").write_text("\n".join(["station,kind,position (km),lanes", *listed]))
    counts = [
        f"{start:%Y-%m-%d %H:%M},{name},{count},{3.6 * speed:.1f}"
        for start, name, count, speed in rows_of(days)
        if name in stations or name in ramps
    ]
    (folder / "counts.csv").write_text("\n".join(["time,station,count,speed (km/h)", *counts]))
    return [folder / "stations.csv", folder / "counts.csv"]


def write_pems(folder, days, direction, unobserved=()):
    """Postmiles fall southward and westward."""
    kinds = {"on-ramp": "OR", "off-ramp": "FR"}
    places = {name: ("ML", at) for name, at in STATIONS.items()}
    places |= {name: (kinds[kind], at) for name, (kind, at) in RAMPS.items()}
    sign = -1 if direction in "SW" else 1
    listed = [
        f"400{name}\t880\t{direction}\t{20 + sign * at / 1609.344:.5f}\t{kind}\t{3 if kind == 'ML' else 1}"
        for name, (kind, at) in places.items()
    ]
    (folder / "meta.txt").write_text("\n".join(["ID\tFwy\tDir\tAbs_PM\tType\tLanes", *listed]))
    rows = [
        f"{start:%m/%d/%Y %H:%M:%S},400{name},4,880,{direction},{places[name][0]},,30,"
        f"{0 if name in unobserved else 100},{count},{count / 180 / speed:.4f},{speed / 0.44704:.2f}"
        for start, name, count, speed in sorted(rows_of(days))
    ]
    (folder / "station_5min.txt").write_text("\n".join(rows))
    return [folder / "meta.txt", folder / "station_5min.txt"]
