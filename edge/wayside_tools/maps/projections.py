"""From a map's metres back to degrees, for the projections that SUMO networks have."""

from collections.abc import Callable
from functools import partial

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.site.geodesy import wrap_degrees

# WGS 84: the third flattening, and the radius of a circle as long as a meridian.
_N = 1 / (2 * 298.257223563 - 1)
_RECTIFYING_RADIUS_M = 6_378_137.0 / (1 + _N) * (1 + _N**2 / 4)
# Krüger's series to the third order, which is good to a millimetre across a zone.
_BETA = (_N / 2 - 2 * _N**2 / 3 + 37 * _N**3 / 96, _N**2 / 48 + _N**3 / 15, 17 * _N**3 / 480)
_DELTA = (2 * _N - 2 * _N**2 / 3 - 2 * _N**3, 7 * _N**2 / 3 - 8 * _N**3 / 5, 56 * _N**3 / 15)
# The meridian's length from the equator, as a series in the latitude.
_ARC = (-3 * _N / 2 + 9 * _N**3 / 16, 15 * _N**2 / 16, -35 * _N**3 / 48)
# These differ by less than a lane's width. Older datums are up to hundreds of metres off.
_SAME_EARTH = ("WGS84", "GRS80", "NAD83")


def inverse_projection(definition: str) -> Callable[[Floats], Floats] | None:
    """A function from rows of (east, north) to rows of (lat, lon), or None for an unknown PROJ string."""
    terms = dict(term.lstrip("+").partition("=")[::2] for term in definition.split())
    earths = [terms[key] for key in ("ellps", "datum") if key in terms]
    if any(earth not in _SAME_EARTH for earth in earths) or "a" in terms or terms.get("units", "m") != "m":
        return None
    if terms.get("proj") == "utm":
        false_m = (500_000.0, 10_000_000.0 if "south" in terms else 0.0)
        return partial(_transverse_mercator, 0.0, 6.0 * int(terms["zone"]) - 183, 0.9996, false_m)
    if terms.get("proj") == "tmerc":
        lat, lon, east_m, north_m = (float(terms.get(key, 0)) for key in ("lat_0", "lon_0", "x_0", "y_0"))
        scale = float(terms.get("k", terms.get("k_0", 1)))
        return partial(_transverse_mercator, lat, lon, scale, (east_m, north_m))
    return None


def _transverse_mercator(
    origin_lat: float, origin_lon: float, scale: float, false_m: tuple[float, float], xy_m: Floats
) -> Floats:
    east, north = ((xy_m - false_m) / (scale * _RECTIFYING_RADIUS_M)).T
    plane = north + _series(np.radians([origin_lat]), _ARC) + 1j * east
    sphere = 2 * plane - _series(plane, _BETA)
    lat = _series(np.arcsin(np.sin(sphere.real) / np.cosh(sphere.imag)), _DELTA)
    lon = origin_lon + np.degrees(np.arctan2(np.sinh(sphere.imag), np.cos(sphere.real)))
    return np.column_stack([np.degrees(lat), wrap_degrees(lon)])


def _series(angle: Floats, factors: tuple[float, ...]) -> Floats:
    total: Floats = angle + sum(factor * np.sin(2 * order * angle) for order, factor in enumerate(factors, 1))
    return total
