"""The ways in which a node hears only a part of a road, drawn for one run."""

from dataclasses import dataclass, replace

import numpy as np

from wayside_edge.site import Site
from wayside_edge.site.centerline import Centerline
from wayside_sim.radio.channel import Channel
from wayside_sim.radio.masts import RANGE_LIMITS_M, Mast

# How often each comes up in the mix.
HEARINGS = {"whole": 0.2, "mast": 0.3, "gaps": 0.3, "short": 0.2}
GAP_LIMITS_M = (100.0, 400.0)
SHORT_SITE_M = 500.0
# Of the mix's feeds, these shares have no headings, and have reports every 2 to 5 s.
NO_HEADINGS_SHARE, SLOW_SENDERS_SHARE = 0.1, 0.15


@dataclass(frozen=True)
class Hearing:
    channel: Channel
    # The site is cut down to what lies beside this stretch of its first road.
    stretch_m: tuple[float, float] | None = None


def draw_hearing(
    site: Site, channel: Channel, rng: np.random.Generator, around_m: float | None = None
) -> Hearing:
    """The channel's `hearing` is one of HEARINGS or "mix". Masts stand along the first road.

    With `around_m`, one mast or a short site has that place anywhere within it, so that no run is wasted.
    """
    if (name := channel.hearing) == "mix":
        name = str(rng.choice(list(HEARINGS), p=list(HEARINGS.values())))
        every_s = float(rng.integers(2, 6)) if rng.random() < SLOW_SENDERS_SHARE else None
        channel = replace(
            channel,
            headings=bool(rng.random() >= NO_HEADINGS_SHARE) and channel.headings,
            report_every_s=channel.report_every_s or every_s,
        )
    channel = replace(channel, hearing=name)
    line = Centerline(site.roads[0])
    anchor_m = rng.uniform(0, line.length_m) if around_m is None else around_m
    range_m = float(np.exp(rng.uniform(*np.log(RANGE_LIMITS_M))))
    if name == "short":
        start_m = max(min(anchor_m - rng.uniform(0, SHORT_SITE_M), line.length_m - SHORT_SITE_M), 0)
        return Hearing(channel, (start_m, min(start_m + SHORT_SITE_M, line.length_m)))
    places_m: list[float] = []
    if name == "mast":
        places_m = [anchor_m + rng.uniform(-range_m, range_m)]
    elif name == "gaps":
        # Longer ranges would leave no gap on a road of a few kilometres.
        range_m = min(range_m, rng.uniform(RANGE_LIMITS_M[0], 600))
        spacing_m = 2 * range_m + rng.uniform(*GAP_LIMITS_M)
        places_m = list(
            np.arange(rng.uniform(-spacing_m / 2, spacing_m / 2), line.length_m + range_m, spacing_m)
        )
    # One that is drawn beyond an end stands at that end, with its range cut to reach as far in.
    beyond_m = [max(-at_m, at_m - line.length_m, 0) for at_m in places_m]
    masts = tuple(
        Mast(*line.locate(at_m), range_m - off_m)
        for at_m, off_m in zip(places_m, beyond_m, strict=True)
        if off_m < range_m
    )
    return Hearing(replace(channel, masts=masts))
