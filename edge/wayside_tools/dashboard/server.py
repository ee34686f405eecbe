"""The page's files and the routes, over HTTP."""

import io
import shutil
import socket
import socketserver
import sys
import threading
from collections.abc import Callable
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from typing import IO, Any
from urllib.parse import parse_qsl

from wayside_edge.errors import InputError
from wayside_edge.ingest.formats.refusals import Malformed
from wayside_tools.dashboard.access import Access, Refusal
from wayside_tools.dashboard.control_room import ActionRefused
from wayside_tools.dashboard.messages import parse_object
from wayside_tools.dashboard.routes import Answer, Routes, whole_number
from wayside_tools.dashboard.storage.database import StorageFailed

# Each has a thread. A browser opens up to six.
MAX_CONNECTIONS = 64
# A silent client holds its thread this long.
_PATIENCE_S = 10.0
# A mute across every site.
_MAX_BODY_BYTES = 131_072
_STATIC = Path(__file__).parent / "static"
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
# Trusted Types make the browser itself refuse to turn any string into markup.
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src {images}; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'; trusted-types 'none'"
)
_HEADERS = {
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class DashboardServer(socketserver.ThreadingTCPServer):
    """Not an HTTPServer, which asks DNS for its own name."""

    allow_reuse_address = daemon_threads = True
    request_queue_size = MAX_CONNECTIONS

    def __init__(self, access: Access, routes: Routes) -> None:
        """Raises InputError."""
        self.access, self.routes = access, routes
        images = "'self'" if routes.tiles is None else f"'self' {routes.tiles.origin}"
        self.headers = _HEADERS | {"Content-Security-Policy": _POLICY.format(images=images)}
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
        for name, value in self.server.headers.items():
            self.send_header(name, value)
        super().end_headers()

    def log_message(self, format: str, *args: object) -> None:
        """Each open page asks every second, and a request may hold a token."""

    def _answer(self, respond: Callable[[], Answer]) -> None:
        try:
            self.server.access.check_host(self.headers)
            self._send(HTTPStatus.OK, *respond())
        except Refusal as refusal:
            self._send(refusal.status, "text/plain", str(refusal).encode())
        except Malformed as error:
            self._send(HTTPStatus.BAD_REQUEST, "text/plain", str(error).encode())
        except (ActionRefused, StorageFailed, InputError) as error:
            self._send(HTTPStatus.CONFLICT, "text/plain", str(error).encode())

    def _get(self) -> Answer:
        path, _, query = self.path.partition("?")
        if path in self.server.files:
            return self.server.files[path]
        self.server.access.check_caller(self.headers, feed=self._is_feed())
        return self.server.routes.get(path, dict(parse_qsl(query)))

    def _post(self) -> Answer:
        self.server.access.check_caller(self.headers)
        # No form can send this type, and another site's script must first ask, which is never granted.
        if self.headers.get_content_type() != "application/json":
            raise Refusal(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, "an action is sent as application/json")
        if (
            size_bytes := whole_number(self.headers.get("Content-Length"), "Content-Length")
        ) > _MAX_BODY_BYTES:
            raise Refusal(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, "that is too long for an action")
        return self.server.routes.post(self.path, parse_object(self.rfile.read(size_bytes)))

    def _is_feed(self) -> bool:
        return self.path.startswith("/feeds/")

    def _send(self, status: HTTPStatus, content_type: str, body: bytes | IO[bytes]) -> None:
        with io.BytesIO(body) if isinstance(body, bytes) else body as stream:
            self.send_response(status)
            self.send_header("Content-Type", f"{content_type}; charset=utf-8")
            self.send_header("Content-Length", str(stream.seek(0, io.SEEK_END)))
            if status == HTTPStatus.UNAUTHORIZED:
                self.send_header("WWW-Authenticate", "Bearer")
                if self._is_feed():
                    self.send_header("WWW-Authenticate", 'Basic realm="wayside"')
            self.end_headers()
            stream.seek(0)
            shutil.copyfileobj(stream, self.wfile)
