"""What each path answers. The feeds and the exports are public interfaces; the rest is the page's own."""

import json
import math
import re
from collections.abc import Mapping
from datetime import UTC, datetime
from http import HTTPStatus
from typing import IO, Any, NamedTuple

from wayside_edge.alerts.alert import KINDS
from wayside_edge.errors import InputError
from wayside_edge.ingest.formats.refusals import Malformed
from wayside_tools.dashboard import exports, views
from wayside_tools.dashboard.access import Refusal
from wayside_tools.dashboard.alert_record import VERDICTS
from wayside_tools.dashboard.control_room import ControlRoom
from wayside_tools.dashboard.diagram import time_space_diagram
from wayside_tools.dashboard.feeds import FEEDS
from wayside_tools.dashboard.feeds.content import feed_content
from wayside_tools.dashboard.messages import MAX_NAME_CHARS, writable
from wayside_tools.dashboard.storage.history import Search
from wayside_tools.dashboard.storage.mutes import MAX_MINUTES, Stretch

# The content type, and the body.
Answer = tuple[str, bytes | IO[bytes]]

# ISO 3166 leaves "zz" free, and it is commonly used for "unknown".
DEFAULT_PUBLISHER = ("zz", "wayside")
_EVENT_TABLES = {"/api/events.csv": exports.road_events, "/api/link-events.csv": exports.link_events}
_MAX_WHOLE_NUMBER = 10**9
_TILE_ORIGIN = re.compile(r"https?://[A-Za-z0-9.-]+(:\d+)?(?=/)")


class Tiles(NamedTuple):
    url: str
    origin: str
    credit: str


def tiles_from(url: str, credit: str = "") -> Tiles:
    """Raises InputError."""
    origin = _TILE_ORIGIN.match(url)
    if not origin or sorted(re.findall(r"\{(.*?)\}", url)) != ["x", "y", "z"]:
        raise InputError("--tiles: must be a URL such as https://HOST/{z}/{x}/{y}.png")
    return Tiles(url, origin[0], credit)


class Routes:
    def __init__(
        self, room: ControlRoom, tiles: Tiles | None = None, publisher: tuple[str, str] = DEFAULT_PUBLISHER
    ) -> None:
        self._room, self.tiles, self._publisher = room, tiles, publisher

    def get(self, path: str, fields: Mapping[str, str]) -> Answer:
        room, site = self._room, fields.get("site", "")
        if feed := FEEDS.get(path.removeprefix("/feeds/")):
            return feed[0], feed[1](feed_content(room, self._publisher))
        if path in _EVENT_TABLES:
            return "text/csv", _EVENT_TABLES[path](room, self._known(site))
        match path:
            case "/api/history.csv":
                return "text/csv", exports.history_table(room, self._search(fields))
            case "/api/state":
                return _json(views.state(room, site))
            case "/api/roads":
                return _json(
                    {"corridors": views.corridors(room), "tiles": self.tiles and self.tiles._asdict()}
                )
            case "/api/alerts":
                page = whole_number(fields.get("page", "1"), "page")
                return _json(views.history(room, self._search(fields), page))
            case "/api/alert":
                return _json(views.alert_with_messages(room, site, fields.get("key", "")))
            case "/api/diagram":
                span_s = whole_number(fields.get("span_s"), "span_s")
                window_m = _number(fields, "from_m", 0), _number(fields, "to_m", math.inf)
                return _json(time_space_diagram(room, fields.get("corridor", ""), span_s, *window_m))
        raise Refusal(HTTPStatus.NOT_FOUND, "there is no such page")

    def post(self, path: str, body: Mapping[str, Any]) -> Answer:
        room = self._room
        match path, body:
            case "/api/marks", {"site": str(site), "key": str(key), "verdict": verdict, "kind": kind} if (
                verdict in (*VERDICTS, None) and kind in (*KINDS, None)
            ):
                room.mark(writable(site), writable(key), verdict, kind)
            case "/api/acknowledge", {"site": str(site), "key": str(key)}:
                room.acknowledge(writable(site), writable(key))
            case "/api/close", {"site": str(site), "key": str(key)}:
                room.close_alert(writable(site), writable(key))
            case "/api/mute", {"stretches": [_, *_] as stretches, "label": str(label), "minutes": minutes}:
                if not (type(minutes) in (int, float) and 0 < minutes <= MAX_MINUTES):
                    raise Malformed(f"a mute lasts up to {MAX_MINUTES} minutes")
                with room.lock:
                    label = writable(label[:MAX_NAME_CHARS])
                    room.mutes.add([_stretch(one) for one in stretches], label, minutes, room.wall_clock())
            case "/api/unmute", {"id": str(mute_id)}:
                with room.lock:
                    room.mutes.lift(writable(mute_id))
            case "/api/marks" | "/api/acknowledge" | "/api/close" | "/api/mute" | "/api/unmute", _:
                raise Malformed("a field is missing, or has a wrong value")
            case _:
                raise Refusal(HTTPStatus.NOT_FOUND, "there is no such page")
        return _json({})

    def _known(self, site: str) -> str:
        """A site that has been retired still has its history."""
        if site not in self._room.sites and site not in self._room.history.sites():
            raise Refusal(HTTPStatus.NOT_FOUND, "there is no such site")
        return site

    def _search(self, fields: Mapping[str, str]) -> Search:
        if (verdict := fields.get("verdict", "")) not in ("", "unmarked", *VERDICTS):
            raise Malformed("verdict must be right, wrong or unmarked")
        return Search(
            text=fields.get("q", "")[:MAX_NAME_CHARS],
            sites=(self._known(fields["site"]),) if "site" in fields else self._room.only,
            cause=fields.get("cause", ""),
            verdict=verdict,
            from_s=_time_s(fields, "from", -math.inf),
            to_s=_time_s(fields, "to", math.inf),
        )


def whole_number(text: str | None, name: str) -> int:
    try:
        if 0 < (value := int(text or "")) <= _MAX_WHOLE_NUMBER:
            return value
    except ValueError:
        pass
    raise Malformed(f"{name} must be a whole number above 0")


def _number(fields: Mapping[str, str], name: str, default: float) -> float:
    try:
        if not math.isnan(value := float(fields.get(name, default))):
            return value
    except ValueError:
        pass
    raise Malformed(f"{name} must be a number")


def _time_s(fields: Mapping[str, str], name: str, default_s: float) -> float:
    if name not in fields:
        return default_s
    try:
        moment = datetime.fromisoformat(fields[name])
    except ValueError:
        raise Malformed(f"{name} must be a time such as 2026-03-02T06:00Z") from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _stretch(value: object) -> Stretch:
    match value:
        case [str(site), str(road), int(start_m) | float(start_m), int(end_m) | float(end_m)]:
            if -_MAX_WHOLE_NUMBER <= start_m <= end_m <= _MAX_WHOLE_NUMBER:
                return Stretch(site, road, start_m, end_m)
    raise Malformed("a stretch is a site, a road, a start and an end")


def _json(value: object) -> Answer:
    return "application/json", json.dumps(value, separators=(",", ":")).encode()
