"""The [[fleets]] sections of a site file, which say where a tracker's JSON has each value."""

from wayside_edge.site import HEADING_UNITS, SPEED_UNITS, Fleet
from wayside_edge.site.toml_section import Section

_OPTIONAL_TEXTS = ("topic", "records", "time", "heading", "accel", "flags")
# A topic of more levels is longer than brokers take.
_LEVEL_LIMITS = (1, 100)
# From radians to billionths of a degree.
_UNITS_PER_DEGREE_LIMITS = (0.01, 1e9)


def read_fleet(section: Section) -> Fleet:
    if ("vehicle_id" in section) == ("id_topic_level" in section):
        section.fail("give either vehicle_id, or id_topic_level if only the topic tells vehicles apart")
    texts = {key: section.text(key) for key in _OPTIONAL_TEXTS if key in section}
    return Fleet(
        lat=section.text("lat"),
        lon=section.text("lon"),
        speed=section.text("speed"),
        speed_unit=section.choice("speed_unit", SPEED_UNITS),
        vehicle_id=section.texts("vehicle_id") if "vehicle_id" in section else (),
        id_topic_level=_read_level(section) if "id_topic_level" in section else None,
        topic=texts.get("topic"),
        records=texts.get("records", Fleet.records),
        time=texts.get("time"),
        heading=texts.get("heading"),
        heading_unit=section.choice("heading_unit", HEADING_UNITS)
        if "heading_unit" in section
        else Fleet.heading_unit,
        accel=texts.get("accel"),
        flags=texts.get("flags"),
        units_per_degree=section.number("units_per_degree", _UNITS_PER_DEGREE_LIMITS, Fleet.units_per_degree),
    )


def _read_level(section: Section) -> int:
    level, levels = section.whole_number("id_topic_level", _LEVEL_LIMITS), section.text("topic").split("/")
    if levels[min(level, len(levels)) - 1] != "#" and levels[level - 1 : level] != ["+"]:
        section.fail(
            f"level {level} of the topic is the same for all vehicles: count from 1 to the + of their id"
        )
    return level
