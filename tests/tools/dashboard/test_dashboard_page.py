"""The dashboard's page, in headless Chromium."""

import io
import json
from contextlib import contextmanager

import pytest
from PIL import Image

from support.brokers import wait_until
from support.browsers import chromium
from support.dashboards import UNPLACED, UP, Dashboard, alert, other_system, road, segments, serving, wzdx
from support.traffic import START_S, point, straight_site
from wayside_edge.node.health import LAST_WILL
from wayside_tools.dashboard.routes import tiles_from
from wayside_tools.files.events import Event, read_events

pytestmark = pytest.mark.slow

STATES = ["clear"] * 6 + ["congested"] * 2 + ["anomaly"] + ["clear"] * 4 + ["unknown"] * 2
# A GIF of one red pixel.
TILE = bytes.fromhex("47494638396101000100800000ff00000000002c00000000010001000002024401003b")
MARKUP = "<img src=x onerror=alert(1)><b>&amp;"
ENTER, TAB = "\ue007", "\ue004"


class Page:
    def __init__(self, browser, folder):
        self.browser, self.folder = browser, folder

    @contextmanager
    def showing(self, dashboard, token=None, tiles=None, at=""):
        """On leaving, checks that the page asked no other host and logged no error but the login's."""
        with serving(dashboard.room, token, tiles) as url:
            for kind in ("browser", "performance"):
                self.browser.get_log(kind)
            self.browser.get(url + at)
            try:
                yield
                errors = [
                    one["message"] for one in self.browser.get_log("browser") if one["level"] == "SEVERE"
                ]
                assert [error for error in errors if not (token and "401" in error)] == []
                events = (
                    json.loads(one["message"])["message"] for one in self.browser.get_log("performance")
                )
                requests = [one["params"] for one in events if one["method"] == "Network.requestWillBeSent"]
                asked = {one["request"]["url"] for one in requests if one["documentURL"].startswith(url)}
                assert f"{url}main.js" in asked
                allowed = (url, "data:", *([tiles.origin] if tiles else []))
                assert [one for one in asked if not one.removeprefix("blob:").startswith(allowed)] == []
            finally:
                self.browser.get("about:blank")

    def each(self, selector, expression="element.textContent"):
        script = f"return [...document.querySelectorAll(arguments[0])].map(element => {expression})"
        return self.browser.execute_script(script, selector)

    def wait_for(self, selector, text=""):
        # As on coming back to the page, it asks at once and not within a second.
        self.browser.execute_script("document.dispatchEvent(new Event('visibilitychange'))")
        wait_until(lambda: any(text in one for one in self.each(selector)), f"{selector} {text}")

    def find(self, selector):
        return self.browser.find_element("css selector", selector)

    def press(self, keys):
        self.browser.switch_to.active_element.send_keys(keys)

    def states(self):
        """Along the strip."""
        return [
            state for _, state in sorted(self.each(".segment", "[element.getBBox().x, element.classList[1]]"))
        ]

    def pixel(self, selector, across, down):
        at = f"element.width * {across}, element.height * {down}"
        return self.each(selector, f"[...element.getContext('2d').getImageData({at}, 1, 1).data]")[0]


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    with chromium(folder := tmp_path_factory.mktemp("browser")) as browser:
        yield Page(browser, folder)


@pytest.fixture
def dashboard(tmp_path):
    """Two sites of 1,500 m in a row, with roadworks on the second."""
    (tmp_path / "works").write_bytes(wzdx(point(2200), point(2600)))
    dashboard = Dashboard(roadworks=tmp_path / "works")
    for name, start_m in (("test", 0), ("next", 1500)):
        posts = ((-start_m, 33.0),)
        dashboard.add_site(name, road(start_m, start_m + 1500, label="A12 northbound", marker_posts=posts))
    for at_s in (0, 100, 200):
        dashboard.hear("segments", segments(STATES, at_s))
        dashboard.hear("segments", segments(at_s=at_s), "next")
    fields = {"kind": "precursor", "cause": "blocked_lane", "place": "A12 northbound, km 33.9"}
    dashboard.hear("alerts", alert(at_s=50, since_s=50, **fields))
    return dashboard


def test_a_corridor_is_drawn_across_its_sites_and_unknown_never_looks_clear(page, dashboard, tmp_path):
    with page.showing(dashboard):
        page.wait_for("#overlay .pin")
        assert page.states() == ["clear", "congested", "anomaly", "clear", "unknown", "clear"]
        assert len(set(page.each(".segment", "getComputedStyle(element).stroke"))) == 4
        assert page.each("#strip text")[:4] == ["test", "next", "km 33.0", "km 33.5"]
        assert page.each("#strip .works") == ["km 35.1 to km 35.6: Resurfacing"]
        assert page.each("#map .pin") == page.each("#strip .pin") == ["Blocked lane, A12 northbound, km 33.9"]
        assert "Causing a queue" in page.each("#alerts")[0]
        assert "precursor" not in page.each("body")[0].lower()
        # At 150 s of 600.
        free, slow, unknown, beyond = (
            page.pixel("#cells", 0.25, 1 - m / 3000) for m in (200, 850, 1400, 2000)
        )
        assert sum(slow[:3]) < sum(free[:3]) / 2
        assert (free[3], unknown[3], beyond) == (255, 0, free)
        assert page.pixel("#map-canvas", 0.5, 0.3) == [63, 151, 211, 255]

        dashboard.hear("health", LAST_WILL, "next")
        (tmp_path / "works").write_text("{")
        dashboard.poll_roadworks()
        page.wait_for("#banners", "stay in force")
        assert "The node is down at next" in page.each("#banners")[0]
        assert (page.states()[-1], len(page.each("#strip .works"))) == ("unknown", 1)
        assert page.pixel("#map-canvas", 0.5, 0.3) != [63, 151, 211, 255]
        dashboard.room.set_broker_fault("the broker closed the connection")
        page.wait_for("#banners", "No broker")
        assert set(page.states()) == {"unknown"}


def test_an_unknown_segment_shows_on_a_corridor_too_long_to_draw_it(page):
    dashboard = Dashboard()
    dashboard.hear("health", UP)
    dashboard.hear("segments", segments(["clear"] * 1500 + ["unknown"] + ["clear"] * 1500))
    with page.showing(dashboard):
        page.wait_for(".segment")
        drawn = page.each(".segment", "[element.classList[1], element.getBBox().width]")
        assert drawn[-1] == ["unknown", pytest.approx(3, abs=0.2)]


def test_a_page_that_loses_its_dashboard_shows_nothing_as_clear(page, dashboard):
    with serving(dashboard.room) as url:
        page.browser.get(url)
        page.wait_for(".segment.clear")
        page.browser.set_network_conditions(offline=True, latency=0, throughput=0)
        try:
            page.wait_for("#banners", "does not answer")
            assert set(page.states()) == {"unknown"}
        finally:
            page.browser.delete_network_conditions()
        page.wait_for(".segment.clear")
        page.browser.get("about:blank")


def test_new_alerts_sound_unless_they_are_muted_or_in_roadworks(page, dashboard):
    def notes_for(number, cause, position_m):
        page.browser.execute_script("window.notes = 0")
        lat, lon = point(1500 + position_m)
        fields = {
            "cause": cause,
            "position_m": position_m,
            "lat": lat,
            "lon": lon,
            "place": f"place {number}",
        }
        dashboard.hear("alerts", alert(number=number, **fields), "next")
        page.wait_for("#alerts", f"place {number}")
        return page.browser.execute_script("return notes")

    with page.showing(dashboard):
        page.wait_for("[name=acknowledge]")
        page.browser.execute_script("OscillatorNode.prototype.stop = () => window.notes++")
        page.find("[name=acknowledge]").click()
        page.wait_for("#alerts", "Acknowledged")
        page.wait_for("#sound", "Sound is on")
        page.find("[name=mute]").click()
        page.find("[name=to] [value='1800']").click()
        page.find("#mute-form [name=mute]").click()
        page.wait_for("#mutes", "km 33.3 to km 34.8")
        assert [notes_for(2, "stopped_vehicle", 200), notes_for(3, "slowdown", 900)] == [0, 0]
        assert [notes_for(4, "slowdown", 400), notes_for(5, "crash", 900)] == [2, 6]
        assert page.each("#alerts .place")[:2] == ["place 5", "place 4"]
        page.find("[name=unmute]").send_keys(ENTER)
        wait_until(lambda: "muted" not in dashboard.open("quiet"), "the mute's end")


def test_the_map_shows_the_operators_tiles(page, dashboard):
    def on_screen():
        # A script may not read a canvas that holds another host's image.
        return Image.open(io.BytesIO(page.find("#map").screenshot_as_png)).getpixel((40, 150))[:3]

    with other_system() as server:
        server.body = TILE
        with page.showing(dashboard, tiles=tiles_from(server.url + "/{z}/{x}/{y}.gif", "© Our maps")):
            page.wait_for("#map-note", "© Our maps")
            wait_until(lambda: on_screen() == (255, 0, 0), "a tile")
    # The tile of 52.0135° north and 0.9° east at that zoom, by the formula of slippy maps.
    assert "/14/8232/5410.gif" in [request.path for _, request in server.asked]


def test_markup_stays_text_and_fits_a_narrow_window(page, dashboard):
    texts = dict.fromkeys(("id", "road", "cause", "evidence", "detector", "link", "place"), MARKUP)
    dashboard.hear("health", UP | {"problems": [MARKUP], "model": {"method": MARKUP}}, MARKUP)
    dashboard.hear("segments", segments(STATES, road=MARKUP), MARKUP)
    dashboard.hear("alerts", alert(**texts), MARKUP)
    dashboard.hear("alerts", alert(number=2, **UNPLACED, evidence="x" * 500), MARKUP)
    dashboard.hear("alerts", b"rubbish", MARKUP)
    dashboard.room.acknowledge("test", dashboard.key())
    metrics = {"width": 360, "height": 700, "deviceScaleFactor": 1, "mobile": False}
    page.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    tabs = (("live", "#strip"), ("history", "#found"), ("sites", "#health dd"))
    try:
        with page.showing(dashboard):
            page.wait_for(".evidence", MARKUP)
            assert "link loop-7, not placed on a road" in page.each(".place")
            for tab, selector in tabs:
                page.find(f"#tabs [data-key={tab}]").click()
                page.wait_for(selector, MARKUP)
                assert page.each("img", "element.getAttribute('src')") == ["icon.svg"]
                assert page.each("html", "element.scrollWidth <= element.clientWidth") == [True], tab
    finally:
        page.browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


def test_marking_by_keyboard_then_searching_and_exporting_behind_a_token(page, dashboard):
    dashboard.hear("alerts", alert("end", number=2, cause="crash"))
    with page.showing(dashboard, token := "only-for-this-test-0123", at="#site=test"):
        page.wait_for("#login:not([hidden])")
        page.press("a guess" + ENTER)
        page.wait_for("#login-error", "not the token")
        assert page.each(".alert") == []
        page.press(token + ENTER)
        page.wait_for("#strip .pin")
        page.find("#strip .pin").send_keys(ENTER)
        page.wait_for("#alerts .top:focus")
        page.press(TAB * 3 + ENTER)
        page.wait_for("[name=wrong][aria-pressed=true]")
        assert dashboard.open("verdict") == ["wrong"]
        page.press(ENTER)
        page.wait_for("[name=wrong][aria-pressed=false]")
        page.find("[name=right]").click()
        page.wait_for("[name=precursor][aria-pressed=true]")
        page.find("[name=transient]").click()
        page.wait_for("[name=transient][aria-pressed=true]")
        page.find("#tabs [data-key=history]").click()
        page.wait_for("#found", "Crash")
        page.find("[name=q]").send_keys("33.9")
        page.find("[name=site]").send_keys("t")
        page.wait_for("#exports", "Export 1 event for training")
        assert page.each("#found .title") == ["Blocked lane"]
        page.find("[name='events.csv']").click()
        path = page.folder / "test-events.csv"
        wait_until(lambda: path.exists() and path.stat().st_size, "the download")
    assert read_events(path, straight_site()) == [
        Event(START_S + 50, START_S + 200, "transient", "main", 850, "blocked_lane")
    ]
