"""A run is a folder with a site, its trajectories and the incidents in them."""

import json
import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wayside_edge.errors import InputError
from wayside_edge.ingest.reports import Reports
from wayside_edge.site import Site
from wayside_edge.site.site_file import load_site
from wayside_edge.traffic.placing import RoadMap
from wayside_edge.traffic.segments import Segments
from wayside_tools.doctor.replays import DOUBTFUL_PLACED_SHARE
from wayside_tools.files.events import Event, read_events
from wayside_tools.files.trajectories import read_trajectories

log = logging.getLogger(__name__)

TRAJECTORY_FILES = ("trajectories.parquet", "trajectories.csv", "trajectories.csv.gz")
# In place of those, a run may hold one file of any format that is named like this.
OTHER_TRAFFIC_FILES = ("trajectories.*", "*fcd*", "*.wayrec", "*.pcap", "*.pcapng")
# A longer silence is time that was not recorded, and earns no credit for being free of false alerts.
MAX_SILENCE_S = 900.0
_EVENTS_HEADER = "start,end,kind,road,position_m"
# Enough to tell whether a run's traffic is on its roads.
_SAMPLE_REPORTS = 2000


@dataclass(frozen=True)
class Run:
    folder: Path
    site: Site
    events: list[Event]
    trajectories: Path
    # The car-following model, if the run was simulated here.
    drivers: str | None

    @property
    def files(self) -> tuple[Path, ...]:
        return self.folder / "site.toml", self.folder / "events.csv", self.trajectories

    def read_reports(self) -> Reports:
        return read_trajectories(self.trajectories, self.site).reports


def find_runs(folders: Sequence[Path]) -> list[Run]:
    """Each folder is a run, or holds runs."""
    found: dict[Path, Path] = {}
    for folder in folders:
        if not folder.is_dir():
            cause = "is a file; name the run's folder" if folder.exists() else "no such folder"
            raise InputError(f"{folder}: {cause}")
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


def warn_of_mismatches(run: Run, reports: Reports) -> None:
    """Files that do not belong together still give figures, and a model."""
    sample = reports[:: len(reports) // _SAMPLE_REPORTS + 1]
    if len(RoadMap(Segments(run.site)).place(sample).rows) < DOUBTFUL_PLACED_SHARE * len(sample):
        log.warning(
            "%s: hardly any reports lie on a road of its site.toml: wayside doctor --file says why",
            run.trajectories,
        )
    times_s = reports.time_s
    unrecorded = [
        event
        for event in run.events
        if np.searchsorted(times_s, event.start_s) == np.searchsorted(times_s, event.end_s, "right")
    ]
    if unrecorded:
        span = f"runs from {_utc(times_s[0])} to {_utc(times_s[-1])}" if len(times_s) else "has no reports"
        log.warning(
            "%s: %d of %d events fall where nothing was recorded, and count as missed. "
            "The first starts at %s, and %s %s: check the time zones, or remove them",
            *(run.folder / "events.csv", len(unrecorded), len(run.events)),
            *(_utc(unrecorded[0].start_s), run.trajectories.name, span),
        )


def _utc(time_s: float) -> str:
    return f"{np.datetime64(int(time_s), 's')}Z"


def _open(folder: Path) -> Run:
    site = load_site(folder / "site.toml")
    trajectories = _find_traffic(folder)
    if not (folder / "events.csv").exists():
        # The dashboard's export has the site's name in front.
        similar = min((path.name for path in folder.glob("*events*")), key=len, default=None)
        advice = f"rename {similar}" if similar else "without incidents, it is the one line " + _EVENTS_HEADER
        raise InputError(f"{folder}: needs events.csv: {advice}")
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
