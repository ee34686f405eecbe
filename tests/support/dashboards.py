"""What nodes would tell a dashboard, a dashboard in this process, and a client for it."""

import http.client
import json
import threading
from contextlib import contextmanager
from urllib.parse import urlencode, urlsplit

from support.brokers import TIMEOUT_S
from support.models import speed_rule
from support.traffic import START_S
from wayside_edge.node.site_announcement import encode_announcement
from wayside_edge.pipeline import Pipeline
from wayside_tools.dashboard.access import Access
from wayside_tools.dashboard.marks import Marks
from wayside_tools.dashboard.server import DashboardServer
from wayside_tools.dashboard.state import Board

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


class Desk:
    """A connected board with a clock that the test moves."""

    def __init__(self, folder=None, only=()):
        self.now_s = 0.0
        self.marks = Marks(folder)
        self.board = Board(self.marks, only, lambda: self.now_s)
        self.board.set_broker_fault(None)

    def hear(self, level, value, site="test", retained=False):
        payload = value if isinstance(value, bytes) else json.dumps(value).encode()
        self.board.hear(f"wayside/{site}/{level}", payload, retained)

    def site(self, name="test"):
        return self.board.state(name)["site"]

    def states(self):
        return {segment["state"] for segment in self.site()["segments"]}

    def alerts(self, site="test"):
        return self.board.alerts(site)["alerts"]

    def mark(self, number, verdict, kind=None):
        [key] = (one["key"] for one in self.alerts() if one["id"] == f"test-{number:06d}")
        self.board.mark("test", key, verdict, kind)


@contextmanager
def serving(board, token=None):
    """Gives the address, on a free loopback port."""
    with DashboardServer(Access("127.0.0.1", 0, token), board) as server:
        thread = threading.Thread(target=server.serve_forever, args=(0.02,))
        thread.start()
        try:
            yield server.url
        finally:
            server.shutdown()
            thread.join()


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

    def mark(self, key, verdict="right", kind=None, headers=None):
        body = json.dumps({"site": "test", "key": key, "verdict": verdict, "kind": kind})
        return self.request("/api/marks", body, {"Content-Type": "application/json"} | (headers or {}))
