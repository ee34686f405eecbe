"""From a map's metres back to degrees. SUMO's usual projections need no library, and the rest pyproj."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.errors import needs_extra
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
# A definition with any other term may shift, turn or scale the map.
_PLAIN_TERMS = frozenset(
    "proj zone south north lat_0 lon_0 x_0 y_0 k k_0 ellps datum units no_defs type".split()  # noqa: SIM905
)
# Metres in a degree of latitude, and of longitude at the equator, for netconvert's --simple-projection.
_SIMPLE_M = (111_136.0, 111_320.0)

# From rows of (east, north) to rows of (lat, lon).
ToDegrees: TypeAlias = Callable[[Floats], Floats]


def inverse_projection(definition: str) -> ToDegrees:
    """For a PROJ string. Raises ValueError with a cause that follows its name."""
    if definition == "-":
        return _simple
    try:
        return _built_in(definition) or _by_pyproj(definition)
    except ModuleNotFoundError as error:
        raise ValueError(needs_extra("maps", error)) from error
    except (KeyError, ValueError, RuntimeError) as error:
        raise ValueError("is not a map projection that can be undone: correct it") from error


def _by_pyproj(definition: str) -> ToDegrees:
    from pyproj import CRS, Transformer

    crs = CRS(definition)
    if not crs.is_projected:
        raise ValueError(definition)
    transformer = Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    return lambda xy: np.column_stack(transformer.transform(xy[:, 0].tolist(), xy[:, 1].tolist())[::-1])


def _simple(xy_m: Floats) -> Floats:
    lat = xy_m[:, 1] / _SIMPLE_M[0]
    return np.column_stack([lat, xy_m[:, 0] / _SIMPLE_M[1] / np.cos(np.radians(lat))])


def _built_in(definition: str) -> ToDegrees | None:
    terms = dict(term.lstrip("+").partition("=")[::2] for term in definition.split())
    same_earth = all(terms[key] in _SAME_EARTH for key in ("ellps", "datum") if key in terms)
    if not (same_earth and terms.keys() <= _PLAIN_TERMS and terms.get("units", "m") == "m"):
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
