"""The site files of a corridor, numbered after the long site's."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from wayside_edge.errors import InputError
from wayside_edge.site import Site, WarningSettings
from wayside_edge.site.site_file import STATION_ID_LIMITS, load_site, parse_site
from wayside_edge.site.site_writer import dump_site
from wayside_tools.maps.corridor import cut_site, spaced_masts
from wayside_tools.maps.lines import printable


@dataclass(frozen=True)
class SiteFile:
    path: Path
    text: str
    summary: str


def corridor_files(
    site: Site, out: Path, spacing_m: float | None, masts: Sequence[tuple[float, float]]
) -> list[SiteFile]:
    """A file that is there already keeps its settings, since each node's stack and keys are its own."""
    places = np.array(masts) if spacing_m is None else spaced_masts(site.roads, spacing_m)
    files = []
    for number, (part, pieces) in enumerate(cut_site(site, places)):
        path = out.with_name(f"{out.stem}-{part.name.rpartition('-')[2]}{out.suffix}")
        part = replace(part, denm=_own_station(part.denm, number), tim=_own_station(part.tim, number))
        with suppress(InputError):
            old = load_site(path, roads_required=False) if path.is_file() else part
            cut = {name: getattr(part, name) for name in ("name", "roads", "neighbours", "zones", "links")}
            part = replace(old, **cut)
        stretches = ", ".join(f"{one.road.id} {one.start_m:,.0f} to {one.end_m:,.0f} m" for one in pieces)
        summary = printable(
            f"{part.name}, for a mast at {places[number, 0]:.5f},{places[number, 1]:.5f}: {stretches}"
        )
        parse_site(text := dump_site(part), f"the site for {path}")
        files.append(SiteFile(path, f"# {summary}\n\n{text}", summary))
    return files


def _own_station(settings: WarningSettings | None, number: int) -> WarningSettings | None:
    """No two nodes may share a station id."""
    if settings is None:
        return None
    return replace(settings, station_id=(settings.station_id + number) % (STATION_ID_LIMITS[1] + 1))
