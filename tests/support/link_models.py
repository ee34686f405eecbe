"""Link models and sites for the tests of live detection."""

from dataclasses import replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from support.link_traffic import MONDAY_S, commuter_panel, with_incident
from support.traffic import straight_site
from wayside_edge.detectors.links.panel import DAY_S, SPEED
from wayside_edge.site import LinkPlace
from wayside_training.links.evaluation import known_before
from wayside_training.links.fitting import fit_links

# In the direction of travel. The site has no place for the last.
LINKS = ("a", "b", "c", "elsewhere")
PLACES = (
    LinkPlace("a", "main", 0, 500),
    LinkPlace("b", "main", 500, 1000),
    LinkPlace("c", "main", 1000, 1400),
)
SITE = straight_site(links=PLACES)
HOUR_S = 3600
# The step of the corridor up to which early is fitted.
FIRST = 10 * 96


@cache
def fitted(method="snd"):
    """Other methods take longer to fit, so they get two of the links."""
    links = LINKS if method == "snd" else ("b", "elsewhere")
    history = commuter_panel(21, links=links, start_s=MONDAY_S - 21 * DAY_S)
    return replace(fit_links(method, history), version=1)


def corridor():
    """An incident a day on each of b and c, with hourly rain and a patchy speed of lorries."""
    panel, events, rng = commuter_panel(14, 900.0, ("a", "b", "c")), [], np.random.default_rng(0)
    for day in range(14):
        for link, hour in (("b", rng.integers(3, 9)), ("c", rng.integers(13, 19))):
            panel, event = with_incident(panel, link, MONDAY_S + day * DAY_S + hour * 3600.0, 9000.0)
            events.append(event)
    shape = panel.get(SPEED).shape
    further = {
        "rain_mm": np.where(np.arange(len(panel))[:, None] % 4, np.nan, rng.random(shape)),
        "speed_truck_kmh": np.where(rng.random(shape) < 0.5, np.nan, 0.8 * panel.get(SPEED)),
        "data_density": rng.integers(1, 4, shape) / 3,
    }
    return replace(panel, values={**panel.values, **further}), events


@cache
def fitted_early(encoder, models):
    """Exporting takes many seconds, so test files share these."""
    options = {"encoder": encoder, "models": models, "training_steps": 8, "neighbours": 1, "ahead_steps": 0}
    with TemporaryDirectory() as folder:
        (network := Path(folder, "network.csv")).write_text("link,next\na,b\nb,c\n")
        return fit_links("early", *known_before(*corridor(), FIRST, None), network=network, **options)


def monday(*incidents, hours=24):
    """Each incident is a link, and the hours at which it starts and ends."""
    panel = commuter_panel(hours / 24, links=LINKS, seed=1)
    for link, start_h, end_h in incidents:
        panel, _ = with_incident(panel, link, MONDAY_S + start_h * HOUR_S, (end_h - start_h) * HOUR_S)
    return panel


def rows(panel):
    """For each interval, its records as a feed would send them."""
    return [
        [
            {"time": time_s, "link": link}
            | {
                name: float(v[step, number])
                for name, v in panel.values.items()
                if np.isfinite(v[step, number])
            }
            for number, link in enumerate(panel.links)
            if panel.measured[step, number]
        ]
        for step, time_s in enumerate(panel.time_s.tolist())
    ]


def offline_alerts(bundle, panel):
    """(link, opened, ended, evidence) by `detect`: an alert ends after two quiet intervals."""
    alert, found = bundle.detect(panel).alert, []
    for number, link in enumerate(panel.links):
        steps = np.flatnonzero(alert[:, number])
        for run in np.split(steps, np.flatnonzero(np.diff(steps) > 2) + 1) if len(steps) else ():
            opened_s, last_s = panel.time_s[run[[0, -1]]] + panel.interval_s
            ended_s = last_s + 2 * panel.interval_s if run[-1] + 2 < len(panel) else None
            found.append((link, opened_s, ended_s, bundle.explain(panel, int(run[0]), link)))
    return sorted(found, key=lambda one: one[1])


def lives(alerts):
    """The same of alert messages."""
    ended_s = {alert["id"]: alert["time"] for alert in alerts if alert["state"] == "end"}
    opened = (alert for alert in alerts if alert["state"] == "new")
    return [(alert["link"], alert["time"], ended_s.get(alert["id"]), alert["evidence"]) for alert in opened]
