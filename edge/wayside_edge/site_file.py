"""Site files: TOML to a checked Site, and back."""

import json
import tomllib
from pathlib import Path

from wayside_edge.errors import InputError
from wayside_edge.site import Road, Site


def load_site(path: Path) -> Site:
    try:
        return parse_site(path.read_text(encoding="utf-8-sig"), str(path))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error


def parse_site(text: str, source: str) -> Site:
    try:
        top = tomllib.loads(text)
        roads = tuple(
            Road(road["id"], road["lanes"], road["speed_limit_kmh"], tuple(map(tuple, road["centerline"])))
            for road in top.pop("roads")
        )
        return Site(roads=roads, topics=tuple(top.pop("topics", ())), **top)
    except (tomllib.TOMLDecodeError, KeyError, TypeError) as error:
        raise InputError(f"{source}: {error}") from error


def dump_site(site: Site) -> str:
    keys = ("name", "segment_length_m", "late_window_s", "topics")
    lines = [f"{key} = {json.dumps(getattr(site, key))}" for key in keys]
    for road in site.roads:
        lines += ["", "[[roads]]", *(f"{key} = {json.dumps(value)}" for key, value in vars(road).items())]
    return "\n".join(lines) + "\n"
