"""A run is a folder with a site, its trajectories and the incidents in them."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wayside_edge.errors import InputError
from wayside_edge.reports import Reports
from wayside_edge.site import Site
from wayside_edge.site_file import load_site
from wayside_edge.trajectories import read_trajectories
from wayside_sim.events import Event, read_events

TRAJECTORY_FILES = ("trajectories.parquet", "trajectories.csv", "trajectories.csv.gz")
# In place of those, a run may hold one file of any format that is named like this.
OTHER_TRAFFIC_FILES = ("trajectories.*", "*fcd*", "*.wayrec", "*.pcap", "*.pcapng")
# A longer silence is time that was not recorded, and earns no credit for being free of false alerts.
MAX_SILENCE_S = 900.0


@dataclass(frozen=True)
class Run:
    folder: Path
    site: Site
    events: list[Event]
    trajectories: Path
    # The car-following model, if the run was simulated here.
    drivers: str | None

    def read_reports(self) -> Reports:
        return read_trajectories(self.trajectories, self.site).reports


def find_runs(folders: Sequence[Path]) -> list[Run]:
    """Each folder is a run, or holds runs."""
    found: dict[Path, Path] = {}
    for folder in folders:
        if not folder.is_dir():
            raise InputError(f"{folder}: no such folder")
        inside = (
            [folder]
            if (folder / "site.toml").exists()
            else sorted(p.parent for p in folder.glob("*/site.toml"))
        )
        if not inside:
            raise InputError(
                f"{folder}: no site.toml here or in a subfolder; `wayside simulate` makes such runs"
            )
        # A run named twice could otherwise be both trained and validated on.
        found |= {run.resolve(): run for run in inside}
    return [_open(folder) for folder in found.values()]


def recorded_s(reports: Reports) -> float:
    gaps_s = np.diff(reports.time_s)
    return float(gaps_s[gaps_s <= MAX_SILENCE_S].sum())


def _open(folder: Path) -> Run:
    site = load_site(folder / "site.toml")
    trajectories = _find_traffic(folder)
    try:
        drivers = str(json.loads((folder / "scenario.json").read_bytes())["drivers"]["model"])
    except (OSError, ValueError, KeyError, TypeError):
        drivers = None
    return Run(folder, site, read_events(folder / "events.csv", site), trajectories, drivers)


def _find_traffic(folder: Path) -> Path:
    for name in TRAJECTORY_FILES:
        if (folder / name).exists():
            return folder / name
    recordings = sorted({path for pattern in OTHER_TRAFFIC_FILES for path in folder.glob(pattern)})
    if not recordings:
        choices = ", ".join((*TRAJECTORY_FILES, *OTHER_TRAFFIC_FILES))
        raise InputError(f"{folder}: needs one of {choices}")
    if len(recordings) > 1:
        names = ", ".join(path.name for path in recordings)
        raise InputError(f"{folder}: holds several recordings ({names}); give each a folder of its own")
    return recordings[0]
