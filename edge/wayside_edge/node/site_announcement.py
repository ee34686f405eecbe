"""What a roadside node tells vehicles about its site: the roads, and what is normal on them."""

from dataclasses import dataclass

import msgpack
import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.errors import InputError
from wayside_edge.pipeline import Pipeline
from wayside_edge.site import Site
from wayside_edge.site.centerline import Centerline
from wayside_edge.site.site_file import parse_site
from wayside_edge.site.site_writer import dump_site
from wayside_edge.traffic.segments import Segments
from wayside_edge.traffic.tallies import FIRST_VERSION_TALLIES, with_later_tallies

FORMAT_VERSION = 1
# Room for the largest site below. A vehicle has no use for more road than that at once.
MAX_ANNOUNCEMENT_BYTES = 1 << 20
MAX_SITE_LENGTH_M = 100_000.0
_STORED_FLOAT = "<f4"


@dataclass(frozen=True)
class Announcement:
    site: Site
    model_version: int
    # (tally, slot)
    normal: Floats


def encode_announcement(site: Site, pipeline: Pipeline, model_version: int) -> bytes:
    roads_only = Site(site.name, site.roads, site.segment_length_m)
    normal = pipeline.monitor.history.normal.astype(_STORED_FLOAT)
    message = {
        "format_version": FORMAT_VERSION,
        "site": dump_site(roads_only),
        "model_version": model_version,
        # In two parts, since vehicles of the first release know only the first.
        "normal": normal[:FIRST_VERSION_TALLIES].tobytes(),
        "more_normal": normal[FIRST_VERSION_TALLIES:].tobytes(),
    }
    return bytes(msgpack.packb(message))


def decode_announcement(payload: bytes) -> Announcement:
    """Raises InputError with the cause."""
    if len(payload) > MAX_ANNOUNCEMENT_BYTES:
        raise InputError(f"a site announcement may have at most {MAX_ANNOUNCEMENT_BYTES} bytes")
    try:
        message = msgpack.unpackb(payload)
        if message["format_version"] != FORMAT_VERSION:
            raise InputError("a site announcement needs a newer Wayside")
        announced = parse_site(message["site"], "a site announcement")
        # Only its roads: keys and settings are never taken from the air.
        site = Site(announced.name, announced.roads, announced.segment_length_m)
        if sum(Centerline(road).length_m for road in site.roads) > MAX_SITE_LENGTH_M:
            raise InputError(f"an announced site may have at most {MAX_SITE_LENGTH_M / 1000:g} km of road")
        values = np.frombuffer(message["normal"] + message.get("more_normal", b""), _STORED_FLOAT)
        normal = with_later_tallies(values.reshape(-1, Segments(site).slots))
        if not np.isfinite(normal).all():
            raise ValueError("its normals are not numbers")
        return Announcement(site, int(message["model_version"]), normal)
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError, msgpack.UnpackException) as error:
        raise InputError("a site announcement is damaged") from error
