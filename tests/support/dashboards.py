"""What nodes would tell a dashboard, a dashboard in this process, and a client for it."""

import base64
import http.client
import json
import threading
from contextlib import contextmanager
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from urllib.parse import urlencode, urlsplit

import numpy as np

from support.brokers import TIMEOUT_S
from support.models import speed_rule
from support.traffic import START_S, point
from wayside_edge.node.site_announcement import encode_announcement
from wayside_edge.pipeline import Pipeline
from wayside_edge.site import Road, Site
from wayside_tools.dashboard import views
from wayside_tools.dashboard.access import Access
from wayside_tools.dashboard.alert_list import LIST_GRACE_S
from wayside_tools.dashboard.control_room import ControlRoom
from wayside_tools.dashboard.diagram import time_space_diagram
from wayside_tools.dashboard.http_client import Endpoint
from wayside_tools.dashboard.roadworks.source import RoadworksSource
from wayside_tools.dashboard.routes import Routes
from wayside_tools.dashboard.server import DashboardServer
from wayside_tools.dashboard.storage.database import Database
from wayside_tools.dashboard.storage.history import Search
from wayside_tools.dashboard.webhook import Webhook

UP = {"status": "up"}
SPEEDS_MPS = {"clear": 25.0, "congested": 10.0, "anomaly": 5.0, "unknown": None}
# As a link detector's alert says that its link has no place.
UNPLACED = {"road": "loop-7", "position_m": 0, "lat": None, "lon": None, "detector": "snd", "link": "loop-7"}


def segments(states=("clear",) * 15, at_s=0, road="main"):
    rows = [
        {"road": road, "start_m": 100 * n, "end_m": 100 * n + 100, "state": one, "speed_mps": SPEEDS_MPS[one]}
        for n, one in enumerate(states)
    ]
    return {"time": START_S + at_s, "segments": rows}


def alert(state="new", at_s=0, since_s=0, number=1, **fields):
    return {
        "id": f"test-{number:06d}",
        "state": state,
        "time": START_S + at_s,
        "since": START_S + since_s,
        "road": "main",
        "position_m": 850,
        "lat": 52.0076,
        "lon": 0.9,
        "kind": "unclassified",
        "confidence": 0.9,
        "detector": "micro",
        "evidence": "Traffic is slow.",
    } | fields


def announcement(site):
    return encode_announcement(site, Pipeline(site, speed_rule()), 1)


def road(from_m=0, to_m=1500, right_m=0, name="main", **fields):
    """Northwards, unless it ends before it starts."""
    return Road(name, 2, 100.0, (point(from_m, right_m), point(to_m, right_m)), **fields)


def iso(at_s):
    return datetime.fromtimestamp(START_S + at_s, UTC).isoformat()


def wzdx(*points, geometry="LineString", direction="northbound", **fields):
    """One work zone, for the hour around the start, through points that are [lat, lon]."""
    core = {"event_type": "work-zone", "direction": direction, "description": "Resurfacing"}
    event = {"core_details": core, "start_date": iso(-1800), "end_date": iso(1800)} | fields
    shape = {
        "type": geometry,
        "coordinates": [[lon, lat] for lat, lon in points or (point(600), point(1000))],
    }
    return json.dumps({"features": [{"type": "Feature", "properties": event, "geometry": shape}]}).encode()


class Dashboard:
    """A connected control room with a clock that the test moves."""

    def __init__(self, folder=None, only=(), roadworks=None, webhook=None, key=None, now_s=0.0):
        self.now_s, self.folder, self.database = now_s, folder, Database(folder)
        self.source = roadworks and RoadworksSource(str(roadworks), folder)
        self.webhook = webhook and Webhook(Endpoint(webhook, "--webhook"), key, self.database)
        if self.source:
            self.source.start()
        try:
            self.room = ControlRoom(
                self.database,
                [Site(name, ()) for name in only],
                roadworks=[self.source] if self.source else [],
                webhook=self.webhook,
                monotonic=lambda: self.now_s,
                wall_clock=lambda: START_S + self.now_s,
            )
        except Exception:
            self.database.close()
            raise
        self.room.set_broker_fault(None)

    def restarted(self, **options):
        self.database.close()
        return Dashboard(self.folder, now_s=self.now_s, **options)

    def hear(self, level, value, site="test", retained=False):
        payload = value if isinstance(value, bytes) else json.dumps(value).encode()
        self.room.hear(f"wayside/{site}/{level}", payload, retained)

    def add_site(self, name, *roads):
        self.hear("site", announcement(Site(name, roads or (road(),))), name)
        self.hear("health", UP, name)

    def wait(self, seconds=LIST_GRACE_S):
        self.now_s += seconds
        self.room.catch_up()

    def poll_roadworks(self):
        self.source.poll()
        self.room.take_roadworks()

    def state(self):
        return views.state(self.room)

    def site(self, name="test"):
        return views.state(self.room, name)["site"]

    def states(self):
        return {segment["state"] for segment in self.site()["segments"]}

    def open(self, field="id"):
        """One field of each open alert, the most urgent first."""
        return [one[field] for one in self.state()["alerts"]]

    def history(self, **search):
        return views.history(self.room, Search(**search))["alerts"]

    def key(self, number=1):
        [key] = (one["key"] for one in self.history(text=f"test-{number:06d}", sites=("test",)))
        return key

    def messages(self, number=1):
        return views.alert_with_messages(self.room, "test", self.key(number))["messages"]

    def mark(self, number, verdict, kind=None):
        self.room.mark("test", self.key(number), verdict, kind)

    def speed_at(self, corridor="test/main", span_s=1800):
        """A function of seconds and metres, which gives km/h or None."""
        diagram = time_space_diagram(self.room, corridor, span_s)
        cells = np.frombuffer(base64.b64decode(diagram["cells"]), np.uint8).reshape(-1, diagram["columns"])

        def speed_kmh(at_s, at_m):
            row = int(np.interp(at_m, diagram["window_m"], (0, len(cells))))
            column = int(np.interp(START_S + at_s, diagram["period_s"], (0, cells.shape[1])))
            return None if cells[row, column] == 255 else cells[row, column]

        return speed_kmh


@contextmanager
def _running(server):
    with server:
        thread = threading.Thread(target=server.serve_forever, args=(0.02,))
        thread.start()
        try:
            yield server
        finally:
            server.shutdown()
            thread.join()


@contextmanager
def serving(room, token=None, tiles=None):
    """Gives the address, on a free loopback port."""
    with _running(DashboardServer(Access("127.0.0.1", 0, token), Routes(room, tiles))) as server:
        yield server.url


@contextmanager
def other_system():
    """A loopback server that answers with its `status` and `body`, and notes (status, request) in `asked`."""

    class Request(BaseHTTPRequestHandler):
        def do_GET(self):
            self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            status, body = self.server.status, self.server.body
            self.server.asked.append((status, self))
            self.send_response(status)
            self.send_header("Location", "/moved")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        do_POST = do_GET

        def log_message(self, *_):
            pass

    server = ThreadingTCPServer(("127.0.0.1", 0), Request)
    server.status, server.body, server.asked = 200, b"", []
    server.url = f"http://127.0.0.1:{server.server_address[1]}"
    server.handle_error = lambda *_: None
    with _running(server):
        yield server


def delivered(receiver):
    return [json.loads(request.body) for status, request in receiver.asked if status == 200]


class Client:
    def __init__(self, url, token=None):
        self.port = urlsplit(url).port
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}

    def request(self, path, body=None, headers=None):
        """The response, with its `body` read. A body makes it a POST."""
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=TIMEOUT_S)
        try:
            connection.request("GET" if body is None else "POST", path, body, self._headers | (headers or {}))
            response = connection.getresponse()
            response.body = response.read()
            return response
        finally:
            connection.close()

    def get(self, part, **fields):
        response = self.request(f"/api/{part}?{urlencode(fields)}")
        assert response.status == 200, response.body
        return json.loads(response.body)

    def post(self, action, headers=None, **fields):
        headers = {"Content-Type": "application/json"} | (headers or {})
        return self.request(f"/api/{action}", json.dumps(fields), headers)

    def mark(self, key, verdict="right", kind=None, headers=None):
        return self.post("marks", headers, site="test", key=key, verdict=verdict, kind=kind)
