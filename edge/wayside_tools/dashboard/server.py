"""The page's files and its JSON, over HTTP."""

import json
import socket
import socketserver
import sys
import threading
from collections.abc import Callable
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl

from wayside_edge.alerts.alert import KINDS
from wayside_edge.errors import InputError
from wayside_edge.ingest.formats.refusals import Malformed
from wayside_tools.dashboard.access import Access, Refusal
from wayside_tools.dashboard.exports import link_events, road_events
from wayside_tools.dashboard.marks import VERDICTS, MarkRefused
from wayside_tools.dashboard.messages import parse_object
from wayside_tools.dashboard.state import Board, UnknownSite

# Each has a thread. A browser opens up to six.
MAX_CONNECTIONS = 64
# A silent client holds its thread this long.
_PATIENCE_S = 10.0
# A site's name and an alert's key, however they are escaped.
_MAX_BODY_BYTES = 8192
_STATIC = Path(__file__).parent / "static"
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_EXPORTS = {"/api/events.csv": road_events, "/api/link-events.csv": link_events}
_HEADERS = {
    # Trusted Types make the browser itself refuse to turn any string into markup.
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'; trusted-types 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class DashboardServer(socketserver.ThreadingTCPServer):
    """Not an HTTPServer, which asks DNS for its own name."""

    allow_reuse_address = daemon_threads = True
    request_queue_size = MAX_CONNECTIONS

    def __init__(self, access: Access, board: Board) -> None:
        """Raises InputError."""
        self.access, self.board = access, board
        # A request's path is only ever a key of this, and never reaches the file system.
        self.files = {
            "/" + path.name.removesuffix("index.html"): (_TYPES[path.suffix], path.read_bytes())
            for path in _STATIC.iterdir()
            if path.suffix in _TYPES
        }
        self._places = threading.BoundedSemaphore(MAX_CONNECTIONS)
        self.address_family = socket.AF_INET6 if ":" in access.host else socket.AF_INET
        try:
            super().__init__((access.host, access.port), _Request)
        except OSError as error:
            raise InputError(
                f"cannot listen on port {access.port} of {access.host}: {error.strerror}; see --listen"
            ) from error

    @property
    def url(self) -> str:
        host = f"[{self.access.host}]" if ":" in self.access.host else self.access.host
        return f"http://{host}:{self.server_address[1]}/"

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._places.acquire(blocking=False)

    def process_request_thread(self, request: Any, client_address: Any) -> None:
        try:
            super().process_request_thread(request, client_address)
        finally:
            self._places.release()

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A client that hangs up is not worth a traceback."""
        if not isinstance(sys.exception(), OSError):
            super().handle_error(request, client_address)


class _Request(BaseHTTPRequestHandler):
    server: DashboardServer
    timeout = _PATIENCE_S

    def do_GET(self) -> None:
        self._answer(self._get)

    def do_POST(self) -> None:
        self._answer(self._post)

    def version_string(self) -> str:
        return "wayside"

    def end_headers(self) -> None:
        for name, value in _HEADERS.items():
            self.send_header(name, value)
        super().end_headers()

    def log_message(self, format: str, *args: object) -> None:
        """Each open page asks every second, and a request may hold a token."""

    def _answer(self, respond: Callable[[], tuple[str, bytes]]) -> None:
        try:
            self.server.access.check_host(self.headers)
            self._send(HTTPStatus.OK, *respond())
        except Refusal as refusal:
            self._refuse(refusal.status, str(refusal))
        except UnknownSite:
            self._refuse(HTTPStatus.NOT_FOUND, "there is no such site")
        except Malformed as error:
            self._refuse(HTTPStatus.BAD_REQUEST, str(error))
        except (MarkRefused, InputError) as error:
            self._refuse(HTTPStatus.CONFLICT, str(error))

    def _get(self) -> tuple[str, bytes]:
        path, _, query = self.path.partition("?")
        if path in self.server.files:
            return self.server.files[path]
        self.server.access.check_caller(self.headers)
        board, fields = self.server.board, dict(parse_qsl(query))
        site = fields.get("site", "")
        if path in _EXPORTS:
            return "text/csv", board.export(site, _EXPORTS[path])
        match path:
            case "/api/state":
                return _json(board.state(site))
            case "/api/shapes":
                return _json(board.shapes(site))
            case "/api/alerts":
                return _json(board.alerts(site))
            case "/api/speeds":
                return _json(
                    board.speeds(site, fields.get("road", ""), _count(fields.get("span_s"), "span_s"))
                )
        raise Refusal(HTTPStatus.NOT_FOUND, "there is no such page")

    def _post(self) -> tuple[str, bytes]:
        self.server.access.check_caller(self.headers)
        if self.path != "/api/marks":
            raise Refusal(HTTPStatus.NOT_FOUND, "there is no such page")
        # No form can send this type, and another site's script must first ask, which is never granted.
        if self.headers.get_content_type() != "application/json":
            raise Refusal(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, "a mark is sent as application/json")
        if (size_bytes := _count(self.headers.get("Content-Length"), "Content-Length")) > _MAX_BODY_BYTES:
            raise Refusal(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, "that is too long for a mark")
        match parse_object(self.rfile.read(size_bytes)):
            case {"site": str(site), "key": str(key), "verdict": verdict, "kind": kind}:
                if verdict in (*VERDICTS, None) and kind in (*KINDS, None):
                    self.server.board.mark(site, key, verdict, kind)
                    return _json({})
        raise Malformed("a mark has a site, a key, a verdict and a kind")

    def _refuse(self, status: HTTPStatus, reason: str) -> None:
        self._send(status, "text/plain", reason.encode())

    def _send(self, status: HTTPStatus, content_type: str, body: bytes) -> None:
        self.send_response(status)
        self.send_header("Content-Type", f"{content_type}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        if status == HTTPStatus.UNAUTHORIZED:
            self.send_header("WWW-Authenticate", "Bearer")
        self.end_headers()
        self.wfile.write(body)


def _json(value: object) -> tuple[str, bytes]:
    return "application/json", json.dumps(value, separators=(",", ":")).encode()


def _count(text: str | None, name: str) -> int:
    try:
        if 0 < (value := int(text or "")) <= sys.maxsize:
            return value
    except ValueError:
        pass
    raise Malformed(f"{name} must be a whole number above 0")
