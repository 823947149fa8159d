"""Estimates of steady traffic, for controllers to answer."""

from dataclasses import replace

import numpy as np

from controller.interface import Estimate
from controller.limits import QueueProtection


def steady(road, entry_veh_h, ramp_veh_h, queue=10.0, std=0.0):
    """Free flow with every merge at its set point, so that no correction acts."""
    ramps, links = np.ones(len(road.on_ramps)), len(road.links)
    joining = np.zeros(links)
    joining[list(road.entries)] = np.divide(entry_veh_h, 3600)
    joining[[ramp.link for ramp in road.on_ramps]] += np.divide(ramp_veh_h, 3600)
    flow = np.linalg.solve(np.eye(links) - road.usual_splits.T, joining)
    speed = np.array([link.diagram.free_flow_speed for link in road.links])
    density = np.repeat(flow / speed, [len(link.segment_lengths) for link in road.links])
    stations = [station.link for station in road.stations]
    estimate = Estimate(
        time=0,
        density=density,
        covariance=std**2 * np.eye(len(density)),
        station_flow=flow[stations],
        station_occupancy=np.full(len(stations), road.on_ramps[0].critical_occupancy),
        station_speed=speed[stations],
        entry_demand=np.broadcast_to(np.divide(entry_veh_h, 3600), len(road.entries)),
        splits=road.usual_splits,
        ramp_demand=ramps * np.divide(ramp_veh_h, 3600),
        ramp_arrivals=ramps * np.divide(ramp_veh_h, 3600),
        ramp_entry_occupancy=0 * ramps,
        ramp_flow=ramps * np.divide(ramp_veh_h, 3600),
        ramp_queue=ramps * queue,
    )
    protection = QueueProtection(road)
    return estimate, [protection.update(estimate) for _ in range(10)][-1]


def strained(estimate, factor, stations=slice(None)):
    """The same flows, denser and slower."""
    scale = np.ones(len(estimate.station_flow))
    scale[stations] = factor
    return replace(
        estimate,
        station_occupancy=estimate.station_occupancy * scale,
        station_speed=estimate.station_speed / scale,
    )
