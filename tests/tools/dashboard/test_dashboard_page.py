"""The dashboard's page, in headless Chromium."""

import json
from contextlib import contextmanager
from dataclasses import replace

import pytest

from support.brokers import wait_until
from support.browsers import chromium
from support.dashboards import UNPLACED, Desk, alert, announcement, segments, serving
from support.traffic import START_S, point, straight_site
from wayside_edge.node.health import LAST_WILL
from wayside_tools.files.events import Event, read_events

STATES = ["clear"] * 6 + ["congested"] * 2 + ["anomaly"] + ["clear"] * 4 + ["unknown"] * 2
MARKUP = "<img src=x onerror=alert(1)><b>&amp;"
ENTER, TAB = "\ue007", "\ue004"


class Page:
    def __init__(self, browser, folder):
        self.browser, self.folder = browser, folder

    @contextmanager
    def showing(self, desk, token=None):
        """On leaving, checks that the page asked no other host and logged no error but the login's."""
        with serving(desk.board, token) as url:
            for kind in ("browser", "performance"):
                self.browser.get_log(kind)
            self.browser.get(url)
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
                assert [one for one in asked if not one.removeprefix("blob:").startswith(url)] == []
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
        return self.each(".segment", "element.classList[1]")


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    with chromium(folder := tmp_path_factory.mktemp("browser")) as browser:
        yield Page(browser, folder)


@pytest.fixture
def desk():
    desk = Desk()
    desk.hear("health", {"status": "up", "received": 1234})
    desk.hear("segments", segments())
    desk.hear("segments", segments(STATES, 100))
    desk.hear("segments", segments(STATES, 200))
    desk.hear("alerts", alert(at_s=50, since_s=50, kind="precursor"))
    return desk


def test_states_are_drawn_on_a_strip_then_in_shape_and_never_stale(page, desk):
    with page.showing(desk):
        page.wait_for("#health", "1,234")
        assert page.states() == STATES
        assert len(set(page.each(".segment", "getComputedStyle(element).stroke"))) == 4
        assert set(page.each(".segment", "element.getBBox().height")) == {0}
        assert page.each("#map .pin text") == page.each("#overlay .pin text") == ["#1"]
        # At 150 s of 600, and at 200 m, 850 m and 1,400 m of 1,500.
        pixel = (
            "[...element.getContext('2d').getImageData(element.width / 4, element.height * {}, 1, 1).data]"
        )
        free, slow, unknown = (page.each("#cells", pixel.format(1 - m / 1500))[0] for m in (200, 850, 1400))
        assert sum(slow[:3]) < sum(free[:3]) / 2
        assert (free[3], unknown[3]) == (255, 0)

        site = straight_site()
        bend = replace(site.roads[0], centerline=(point(0), point(750), point(750, 750)))
        desk.hear("site", announcement(replace(site, roads=(bend,))))
        page.wait_for("#compass")
        assert page.states() == STATES
        # The corner is in the eighth segment, and both legs lie at 45 degrees to the long axis.
        tops = page.each(".segment", "element.getBBox().y")
        assert tops.index(min(tops)) == 7
        assert tops[0] == pytest.approx(tops[-1], abs=2)

        desk.hear("health", LAST_WILL)
        page.wait_for("#banners", "The node is down")
        assert set(page.states()) == {"unknown"}
        desk.board.set_broker_fault("the broker closed the connection")
        page.wait_for("#banners", "No broker")


def test_a_page_that_loses_its_dashboard_shows_nothing_as_clear(page, desk):
    with serving(desk.board) as url:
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


def test_markup_stays_text_and_fits_a_narrow_window(page, desk):
    texts = dict.fromkeys(("id", "road", "cause", "evidence", "detector", "link"), MARKUP)
    desk.hear("health", {"status": "degraded", "problems": [MARKUP], "model": {"method": MARKUP}}, MARKUP)
    desk.hear("segments", segments(STATES, road=MARKUP), MARKUP)
    desk.hear("alerts", alert(**texts), MARKUP)
    desk.hear("alerts", alert(number=2, **UNPLACED, evidence="x" * 500), MARKUP)
    desk.hear("alerts", b"rubbish", MARKUP)
    metrics = {"width": 360, "height": 700, "deviceScaleFactor": 1, "mobile": False}
    page.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    try:
        with page.showing(desk):
            page.wait_for("#site-name", MARKUP)
            for selector in ("#sites", "#map", "#road", ".alert h3", ".evidence", "#health dd", "#skipped"):
                assert MARKUP in page.each(selector)[0], selector
            assert page.each("img", "element.getAttribute('src')") == ["icon.svg"]
            assert "link loop-7, not placed on a road" in page.each(".place")
            assert len(page.each("#map .pin")) == 1
            assert page.each("html", "element.scrollWidth <= element.clientWidth") == [True]
            page.find("#sites a:last-child").click()
            page.wait_for("#site-name", "test")
    finally:
        page.browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


def test_marking_undoing_and_exporting_by_keyboard_behind_a_token(page, desk):
    with page.showing(desk, token := "only-for-this-test-0123"):
        page.wait_for("#login:not([hidden])")
        page.press("a guess" + ENTER)
        page.wait_for("#login-error", "not the token")
        assert page.each(".alert") == []
        page.press(token + ENTER)
        page.wait_for("#exports", "one still unmarked")
        page.find("#map .pin").send_keys(ENTER)
        page.press(TAB + TAB + ENTER)
        page.wait_for("[name=wrong][aria-pressed=true]")
        assert desk.alerts()[0]["verdict"] == "wrong"
        page.press(TAB + ENTER)
        page.wait_for("[name=wrong][aria-pressed=false]")
        assert desk.alerts()[0]["verdict"] is None
        page.find("[name=right]").click()
        page.wait_for("[name=precursor][aria-pressed=true]")
        page.find("[name=transient]").click()
        page.wait_for("[name=transient][aria-pressed=true]")
        page.find("[name='events.csv']").click()
        path = page.folder / "test-events.csv"
        wait_until(lambda: path.exists() and path.stat().st_size, "the download")
    assert read_events(path, straight_site()) == [
        Event(START_S + 50, START_S + 200, "transient", "main", 850)
    ]
