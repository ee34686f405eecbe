"""Recorded vehicle reports, from a table, SUMO's floating car data, a recording or a packet capture."""

from wayside_tools.files.trajectories.options import (
    TrajectoryOptions,
    add_trajectory_arguments,
    trajectory_options_from,
)
from wayside_tools.files.trajectories.reading import (
    Trajectories,
    VehicleNumbers,
    read_trajectories,
    stream_reports,
)

__all__ = [
    "Trajectories",
    "TrajectoryOptions",
    "VehicleNumbers",
    "add_trajectory_arguments",
    "read_trajectories",
    "stream_reports",
    "trajectory_options_from",
]
