"""Speed limits as maps write them: a number, `none`, or a country's rule such as `DE:rural`."""

import math
import re

from wayside_edge.site.geodesy import KM_PER_MILE
from wayside_edge.site.site_file import SPEED_LIMIT_LIMITS_KMH

# Germany's advisory speed, where most roads without a limit are.
NO_LIMIT_STAND_IN_KMH = 130.0

_SPEED = re.compile(r"(\d+(?:[.,]\d+)?)\s*(mph|km/?h|kph)?")
_ZONE = re.compile(r"[a-z-]{2,6}:(?:zone:?)?(\d+)")
# For cars, in OpenStreetMap's words: in towns, outside them, on expressways and on motorways. None where
# there is no one rule.
_KINDS_OF_ROAD = ("urban", "rural", "trunk", "motorway")
_NATIONAL_KMH: dict[str, tuple[float | None, ...]] = {
    "at": (50, 100, 100, 130),
    "au": (50, 100, None, None),
    "be": (50, None, 120, 120),
    "be-bru": (30, 70, 120, 120),
    "be-vlg": (50, 70, 120, 120),
    "be-wal": (50, 90, 120, 120),
    "bg": (50, 90, 120, 140),
    "by": (60, 90, None, 110),
    "ch": (50, 80, 100, 120),
    "cz": (50, 90, 110, 130),
    "de": (50, 100, math.inf, math.inf),
    "dk": (50, 80, None, 130),
    "ee": (50, 90, None, None),
    "es": (50, 90, None, 120),
    "fi": (50, 80, 100, 120),
    "fr": (50, 80, 110, 130),
    "gr": (50, 90, 110, 130),
    "hu": (50, 90, 110, 130),
    "it": (50, 90, 110, 130),
    "lt": (50, 90, None, None),
    "nl": (50, 80, 100, 130),
    "no": (50, 80, None, None),
    "pl": (50, 90, None, 140),
    "pt": (50, 90, 100, 120),
    "ro": (50, 90, 100, 130),
    "rs": (50, 80, 100, 130),
    "ru": (60, 90, None, 110),
    "se": (50, 70, 90, 110),
    "si": (50, 90, 110, 130),
    "sk": (50, 90, None, 130),
    "ua": (50, 90, 110, 130),
    "za": (60, 100, None, 120),
}
_BRITISH_MPH = {"motorway": 70, "nsl_dual": 70, "nsl_single": 60, "nsl_restricted": 30}


def parse_speed_kmh(text: str, unit: str = "km/h") -> float | None:
    """None unless it is a possible limit.

    >>> parse_speed_kmh("70 mph"), parse_speed_kmh("100"), parse_speed_kmh("signals")
    (112.7, 100.0, None)
    """
    if not (match := _SPEED.fullmatch(text.strip().lower())):
        return None
    kmh = float(match[1].replace(",", ".")) * (KM_PER_MILE if (match[2] or unit) == "mph" else 1)
    return round(kmh, 1) if SPEED_LIMIT_LIMITS_KMH[0] <= kmh <= SPEED_LIMIT_LIMITS_KMH[1] else None


def implied_limit_kmh(text: str) -> float | None:
    """Infinite for no limit, and None for a rule that is not known.

    >>> implied_limit_kmh("DE:rural"), implied_limit_kmh("GB:zone20"), implied_limit_kmh("none")
    (100.0, 32.2, inf)
    """
    text = text.strip().lower()
    country, _, kind = text.partition(":")
    unit = "mph" if country in ("gb", "uk", "us") else "km/h"
    if text in ("none", "unlimited"):
        return math.inf
    if zone := _ZONE.fullmatch(text):
        return parse_speed_kmh(zone[1], unit)
    if country in ("gb", "uk"):
        return parse_speed_kmh(str(_BRITISH_MPH.get(kind)), unit)
    kind = "trunk" if kind == "motorroad" else kind
    kmh = dict(zip(_KINDS_OF_ROAD, _NATIONAL_KMH.get(country, ()), strict=False)).get(kind)
    return None if kmh is None else float(kmh)
