"""Field data from the Caltrans Performance Measurement System (PeMS)."""

from networks.pems.data import PemsData
from networks.pems.demand_file import write_demand
from networks.pems.problem_file import write_problem
from networks.pems.selection import Selection
from networks.pems.statistics import StationStatistics, station_statistics

__all__ = [
    "PemsData",
    "Selection",
    "StationStatistics",
    "station_statistics",
    "write_demand",
    "write_problem",
]
