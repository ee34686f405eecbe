"""All that the dashboard knows. The network thread writes to it, and each request's thread reads it."""

import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

from wayside_edge.errors import InputError
from wayside_edge.ingest.formats.refusals import Malformed
from wayside_edge.node.site_announcement import MAX_ANNOUNCEMENT_BYTES
from wayside_edge.site.site_file import MAX_NAME_BYTES
from wayside_tools.dashboard.marks import Mark, MarkRefused, Marks
from wayside_tools.dashboard.messages import parse_object, read_alert, read_health, read_segments
from wayside_tools.dashboard.shapes import read_shapes
from wayside_tools.dashboard.sites import SiteView

# The last levels of the topics that are followed.
LEVELS = ("site", "segments", "health", "alerts")
# Each can hold a few megabytes. A larger network takes several dashboards, each with its own `--site`s.
MAX_SITES = 200
# The largest announcement. The most segments that are accepted take less.
MAX_PAYLOAD_BYTES = MAX_ANNOUNCEMENT_BYTES


class UnknownSite(Exception):
    """A request named a site that is not on the board."""


class Board:
    def __init__(
        self, marks: Marks, only: Sequence[str] = (), clock: Callable[[], float] = time.monotonic
    ) -> None:
        """The sites in `only` are shown even if nothing is ever heard from them."""
        self.only = tuple(dict.fromkeys(only))
        self._marks, self._clock = marks, clock
        self._lock = threading.Lock()
        self._sites: dict[str, SiteView] = {}
        self._broker_fault: str | None = "the broker has not answered yet"
        self._skipped, self._last_skipped = 0, ""
        for name in self.only:
            self._expect(name)
        for mark in marks.all():
            if not self.only or mark.site in self.only:
                self._expect(mark.site).stories.add(mark.story)

    def set_broker_fault(self, fault: str | None) -> None:
        """None once the subscription stands."""
        with self._lock:
            self._broker_fault = fault

    def start_over(self) -> None:
        """Call when a connection begins or ends."""
        with self._lock:
            for site in self._sites.values():
                site.start_over(self._clock())

    def hear(self, topic: str, payload: bytes, retained: bool = False) -> None:
        name, _, level = topic.removeprefix("wayside/").partition("/")
        # amqtt also sends a new client what is retained for other clients' filters.
        if level not in LEVELS or (self.only and name not in self.only):
            return
        with self._lock:
            try:
                if not 0 < len(name.encode()) <= MAX_NAME_BYTES:
                    raise Malformed("no site has such a name")
                if len(payload) > MAX_PAYLOAD_BYTES:
                    raise Malformed(f"it has more than {MAX_PAYLOAD_BYTES} bytes")
                if payload:
                    self._take(name, level, payload, retained)
                else:
                    self._clear(name, level)
            except (Malformed, InputError) as error:
                self._skipped += 1
                self._last_skipped = f"wayside/{name[:MAX_NAME_BYTES]}/{level}: {error}"

    def state(self, name: str | None) -> dict[str, Any]:
        """Every site in brief, and in full the one named or else the first."""
        with self._lock:
            connected, now_s = self._broker_fault is None, self._clock()
            sites = [site for _, site in sorted(self._sites.items()) if site.is_roadside]
            chosen = min(sites, key=lambda site: site.name != name, default=None)
            marks = self._marks
            return {
                "broker_fault": self._broker_fault,
                "skipped": {"count": self._skipped, "last": self._last_skipped},
                "marks": {"lasting": marks.lasting, "set_aside": marks.set_aside, "error": marks.save_error},
                "sites": [site.summary(connected, now_s) for site in sites],
                "site": chosen and chosen.view(connected, now_s),
            }

    def shapes(self, name: str) -> list[dict[str, Any]]:
        with self._lock:
            return self._known(name).shapes

    def speeds(self, name: str, road: str, span_s: float) -> dict[str, Any]:
        with self._lock:
            return self._known(name).speeds.view(road, span_s)

    def alerts(self, name: str) -> dict[str, Any]:
        """Open ones first and then the newest, and how many of all the site's marks each export holds."""
        with self._lock:
            site, listed = self._known(name), []
            for story in sorted(site.stories, key=lambda story: (story.over, -story.since_s)):
                mark = self._marks.get(name, story.key)
                verdict = {"verdict": mark and mark.verdict, "corrected_kind": mark and mark.kind}
                listed.append(story.view(site.speeds.latest_s) | verdict)
            right = [mark.story for mark in self._marks_of(name) if mark.verdict == "right"]
            return {
                "alerts": listed,
                "road_events": sum(story.height.located for story in right),
                "link_events": sum(bool(story.links) for story in right),
            }

    def mark(self, name: str, key: str, verdict: str | None, kind: str | None) -> None:
        """Raises MarkRefused."""
        with self._lock:
            site = self._known(name)
            if (story := site.stories.get(key)) is None:
                raise MarkRefused("that alert is no longer listed")
            self._marks.put(name, story, verdict, kind)
            site.revise("alerts")

    def export(self, name: str, table: Callable[[Sequence[Mark], float | None], bytes]) -> bytes:
        with self._lock:
            return table(self._marks_of(name), self._known(name).speeds.latest_s)

    def _take(self, name: str, level: str, payload: bytes, retained: bool) -> None:
        """Each is read before its site is looked up, so that rubbish makes no site."""
        now_s = self._clock()
        if level == "site":
            shapes = read_shapes(payload)
            self._admit(name).hear_shapes(shapes)
        elif level == "segments":
            time_s, segments = read_segments(parse_object(payload))
            self._admit(name).hear_segments(time_s, segments, retained, now_s)
        elif level == "health":
            if not (health := read_health(parse_object(payload))).in_vehicle:
                self._admit(name).hear_health(health, retained, now_s)
        else:
            alert = read_alert(parse_object(payload))
            self._marks.follow(name, self._admit(name).hear_alert(alert))

    def _clear(self, name: str, level: str) -> None:
        """An empty message takes a retained one away. With its health gone, a site has been retired."""
        if name in self._sites and level == "site":
            self._sites[name].hear_shapes([])
        elif level == "health" and name not in self.only and not self._marks_of(name):
            self._sites.pop(name, None)

    def _admit(self, name: str) -> SiteView:
        if name not in self._sites:
            if len(self._sites) >= MAX_SITES:
                spare = next((site for site in self._sites.values() if not site.is_roadside), None)
                if spare is None:
                    raise Malformed(f"there are {MAX_SITES} sites already: choose some with --site")
                del self._sites[spare.name]
            self._sites[name] = SiteView(name, self._clock())
        return self._sites[name]

    def _expect(self, name: str) -> SiteView:
        site = self._sites.setdefault(name, SiteView(name, self._clock()))
        site.is_roadside = True
        return site

    def _known(self, name: str) -> SiteView:
        if name not in self._sites:
            raise UnknownSite
        return self._sites[name]

    def _marks_of(self, name: str) -> list[Mark]:
        return [mark for mark in self._marks.all() if mark.site == name]
