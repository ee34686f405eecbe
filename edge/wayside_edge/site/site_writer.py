"""A Site as the text of a site file."""

import re
from dataclasses import fields

from wayside_edge.site import Road, Site


def dump_site(site: Site) -> str:
    """TOML that `parse_site` reads back as an equal Site."""
    lines = [
        f"name = {_quote(site.name)}",
        f"segment_length_m = {float(site.segment_length_m)}",
        f"late_window_s = {float(site.late_window_s)}",
    ]
    if site.sensitivity != Site.sensitivity:
        lines.append(f"sensitivity = {_quote(site.sensitivity)}")
    if site.sumo_origin is not None:
        lines.append(f"sumo_origin = {list(site.sumo_origin)}")
    if site.topics:
        lines.append(f"topics = [{', '.join(map(_quote, site.topics))}]")
    if site.neighbours:
        lines.append(f"neighbours = [{', '.join(map(_quote, site.neighbours))}]")
    if site.stack is not None:
        lines.append(f"stack = {_quote(site.stack)}")
    if site.trusted_keys:
        lines.append(f"trusted_keys = [{', '.join(map(_quote, site.trusted_keys))}]")
    for name, warnings in (("denm", site.denm), ("tim", site.tim)):
        if warnings is not None:
            lines += [
                "",
                f"[{name}]",
                f"format = {_quote(warnings.format)}",
                f"station_id = {warnings.station_id}",
            ]
            lines += [] if warnings.topic is None else [f"topic = {_quote(warnings.topic)}"]
            lines += ["daily_queues = true"] * warnings.daily_queues
    for road in site.roads:
        lines += [
            "",
            "[[roads]]",
            f"id = {_quote(road.id)}",
            f"lanes = {road.lanes}",
            f"speed_limit_kmh = {float(road.speed_limit_kmh)}",
            "centerline = [",
            *(f"    [{float(lat)}, {float(lon)}]," for lat, lon in road.centerline),
            "]",
        ]
        if road.label is not None:
            lines.append(f"label = {_quote(road.label)}")
        if road.marker_posts:
            lines.append(f"marker_posts = {[[float(m), float(reading)] for m, reading in road.marker_posts]}")
        if road.marker_unit != Road.marker_unit:
            lines.append(f"marker_unit = {_quote(road.marker_unit)}")
    for link in site.links:
        lines += ["", "[[links]]", f"id = {_quote(link.id)}", f"road = {_quote(link.road)}"]
        lines += [f"start_m = {float(link.start_m)}", f"end_m = {float(link.end_m)}"]
    for zone in site.zones:
        lines += ["", "[[zones]]", f"road = {_quote(zone.road)}", f"kind = {_quote(zone.kind)}"]
        lines += [f"start_m = {float(zone.start_m)}", f"end_m = {float(zone.end_m)}"]
    for fleet in site.fleets:
        given = {field.name: getattr(fleet, field.name) for field in fields(fleet)}
        lines += ["", "[[fleets]]", *(f"{key} = {_value(value)}" for key, value in given.items() if value)]
    return "\n".join(lines) + "\n"


def _value(value: object) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_value, value))}]"
    return _quote(value) if isinstance(value, str) else str(value)


def _quote(text: str) -> str:
    escaped = re.sub(r'["\\]', r"\\\g<0>", text)
    return '"' + re.sub(r"[\x00-\x1f\x7f]", lambda match: f"\\u{ord(match[0]):04x}", escaped) + '"'
