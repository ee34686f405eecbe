"""Made-up link data with a known daily pattern, and the checks that every link detector must pass."""

from dataclasses import replace

import numpy as np

from wayside_edge.detectors.links.panel import DAY_S, DENSITY, FLOW, OCCUPANCY, SPEED, Panel
from wayside_edge.models.link_bundle import pack_link_bundle, parse_link_bundle
from wayside_training.links.events import LinkEvent, event_steps

# Midnight before Monday, 2 March 2026, in UTC.
MONDAY_S = 1_772_409_600.0


def commuter_panel(days=28, interval_s=300.0, links=("a", "b"), seed=0, start_s=MONDAY_S):
    """Two weekday peaks that slow traffic a little, and a weekend hump."""
    rng = np.random.default_rng(seed)
    time_s = start_s + np.arange(0, days * DAY_S, interval_s)
    hour, weekend = time_s % DAY_S / 3600, (time_s // DAY_S + 3) % 7 >= 5

    def hump(centre_h, width_h):
        return np.exp(-(((hour - centre_h) / width_h) ** 2))

    demand = 400 + 2000 * hump(13, 5) + np.where(weekend, 0, 2600 * hump(8, 1.3) + 2200 * hump(17.5, 1.5))
    shape = (len(time_s), len(links))
    flow = rng.poisson(demand[:, None] * interval_s / 3600, shape) * 3600 / interval_s
    speed = 110 - 25 * (demand[:, None] / 4000) ** 2 + rng.normal(0, 2.5, shape)
    return Panel(start_s, interval_s, tuple(links), _quantities(flow, speed), "UTC")


def with_incident(panel, link, start_s, duration_s=3600.0):
    """Flow nearly halves and speed falls to a quarter. Returns the new panel and the event."""
    event = LinkEvent(start_s, start_s + duration_s, (link,))
    flow, speed = panel.get(FLOW).copy(), panel.get(SPEED).copy()
    flow[event_steps(panel, event), panel.links.index(link)] *= 0.55
    speed[event_steps(panel, event), panel.links.index(link)] *= 0.25
    return replace(panel, values=_quantities(flow, speed)), event


def _quantities(flow, speed):
    return {FLOW: flow, SPEED: speed, DENSITY: flow / speed, OCCUPANCY: flow / speed * 0.2}


def check_detector_contract(bundle, panel):
    """`panel` is data that follows what the bundle was fitted to, with an incident in it."""
    bundle = parse_link_bundle(pack_link_bundle(bundle), "bundle")
    panel = panel.select(bundle.fitted.links)
    whole = bundle.detect(panel)
    assert whole.score.shape == whole.alert.shape == (len(panel), len(panel.links))
    assert whole.alert.any()
    assert not np.isinf(whole.score).any()
    assert not whole.alert[np.isnan(whole.score)].any()

    alerted_step, alerted_link = map(int, np.argwhere(whole.alert)[-1])
    for step in (0, 1, len(panel) // 2, alerted_step, len(panel) - 1):
        # As on the node: without the future, and with no more of the past than the detector asks for.
        live = bundle.detect(panel.steps(0, step + 1), step)
        np.testing.assert_allclose(live.score[0], whole.score[step], rtol=1e-4, atol=1e-4)
        np.testing.assert_array_equal(live.alert[0], whole.alert[step])
        assert bundle.explain(panel, step, panel.links[alerted_link]).endswith(".")

    for empty in ({name: np.full_like(v, np.nan) for name, v in panel.values.items()}, {"x": panel.get("x")}):
        silent = replace(panel, values=empty).steps(0, 50)
        assert not bundle.detect(silent).alert.any()
        assert bundle.explain(silent, len(silent) - 1, panel.links[0]).endswith(".")
