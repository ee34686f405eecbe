"""What roadside masts hear."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.site.geodesy import metres_per_degree, wrap_degrees

RANGE_LIMITS_M = (250.0, 1000.0)
# A mast's range is where it hears half of the messages. This steepness hears 97% at 0.7 of it, and 7% at 1.3.
_STEEPNESS = 10


@dataclass(frozen=True)
class Mast:
    lat: float
    lon: float
    range_m: float


def reception(masts: Sequence[Mast], lat: Floats, lon: Floats) -> Floats:
    """The chance that a message from each place is heard by any mast."""
    missed = np.ones(len(lat))
    for mast in masts:
        north_scale, east_scale = metres_per_degree(mast.lat)
        squared_m = ((lat - mast.lat) * north_scale) ** 2 + (wrap_degrees(lon - mast.lon) * east_scale) ** 2
        missed *= 1 - 1 / (1 + (squared_m / mast.range_m**2) ** (_STEEPNESS // 2))
    return 1 - missed if masts else missed
