"""The latest health message over HTTP, in Prometheus's text format 0.0.4."""

import socket
import socketserver
import threading
from collections.abc import Mapping
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any

from wayside_edge.errors import InputError

_LOOPBACK = "127.0.0.1"
# Requests are served one at a time, so that they cost one thread. A silent client holds it this long.
_PATIENCE_S = 2.0
_STATUSES = ("up", "degraded", "down")
# The field of health, the name after "wayside_", and the help text. A name in _total is a counter's.
_METRICS = (
    ("received", "messages_received_total", "Messages decoded."),
    ("rejected", "messages_rejected_total", "Malformed messages and impossible records."),
    ("skipped", "messages_skipped_total", "Well-formed messages that are no vehicle's report."),
    ("dropped", "messages_dropped_total", "Messages shed or lost under overload."),
    ("overflowed", "messages_overflowed_total", "Dropped messages that the queue had no room or time for."),
    ("reports", "reports_total", "Usable reports."),
    ("late", "reports_late_total", "Reports older than the late window."),
    ("shed", "reports_shed_total", "Reports left out with their vehicle."),
    ("unconfirmed", "reports_unconfirmed_total", "First reports left out while many ids were new."),
    ("off_road", "reports_off_road_total", "Reports on none of the site's roads."),
    ("placed", "reports_placed_total", "Reports on each road."),
    ("alerts_lost", "alerts_lost_total", "Alert messages lost from a full outbox."),
    ("denms_sent", "denms_sent_total", "DENMs published, with their repetitions."),
    ("tims_sent", "tims_sent_total", "TIMs published, with their repetitions."),
    ("relayed", "relayed_total", "Aggregates that a vehicle relayed."),
    ("accepted", "models_accepted_total", "Deployed models accepted."),
    ("refused", "models_refused_total", "Deployed models refused."),
    ("version", "model_version", "The running bundle's version."),
    ("problems", "problems", "How many problems health lists."),
    ("alerts_waiting", "alerts_waiting", "Alert messages that the broker has yet to acknowledge."),
    ("vehicles", "vehicles", "Vehicles being followed."),
    ("share_kept", "vehicles_kept_ratio", "The share of vehicles that are not shed."),
    ("last_input_age_s", "last_input_age_seconds", "Time since the last vehicle message."),
    ("last_inference_age_s", "last_inference_age_seconds", "Time since the model last ran."),
    ("last_tick", "last_tick_timestamp_seconds", "The end of the last closed tick."),
    ("time", "health_timestamp_seconds", "When the node's loop gave these figures."),
    ("uptime_s", "uptime_seconds", "Time since the start."),
)
# The same for the fields of `links`, and for those of each of its models.
_LINK_METRICS = (
    ("messages", "link_messages_total", "Messages of link records."),
    ("dropped", "link_messages_dropped_total", "Messages of link records that the queue had no room for."),
    ("used", "link_records_used_total", "Link records that a model took."),
    ("rejected", "link_records_rejected_total", "Malformed link records, and messages that hold none."),
    ("unknown", "link_records_unknown_total", "Records of a link, or of columns, that no model has."),
    ("duplicate", "link_records_duplicate_total", "Link records that had come before."),
    ("late", "link_records_late_total", "Link records of an interval that had closed."),
    ("ahead", "link_records_ahead_total", "Link records dated in the future."),
)
_LINK_MODEL_METRICS = (
    ("version", "link_model_version", "The running link bundle's version."),
    ("failures", "link_model_failures_total", "Times that a link detector raised an error."),
    ("links_judged", "link_model_links_judged", "Links with a verdict in the last interval."),
    ("last_interval", "link_model_last_interval_timestamp_seconds", "The end of the last closed interval."),
    ("expires", "link_model_expiry_timestamp_seconds", "When the model's frozen forecasts run out."),
)


def render(health: Mapping[str, Any]) -> str:
    """A field that is null, or that this kind of node lacks, is left out."""
    values = {**health, **health["model"], **health.get("updates", {}), "problems": len(health["problems"])}
    site = f"site={_quote(health['site'])}"
    lines = ["# HELP wayside_status 1 for the node's status.", "# TYPE wayside_status gauge"]
    lines += [f'wayside_status{{{site},status="{one}"}} {int(one == health["status"])}' for one in _STATUSES]
    links = health.get("links", {})
    models = links.get("models", {})
    families = [(values.get(field), "road", name, text) for field, name, text in _METRICS]
    families += [(links.get(field), "", name, text) for field, name, text in _LINK_METRICS]
    for field, name, text in _LINK_MODEL_METRICS:
        by_method = {method: model[field] for method, model in models.items() if model[field] is not None}
        families.append((by_method or None, "method", name, text))
    for value, label, name, description in families:
        if value is None:
            continue
        kind = "counter" if name.endswith("_total") else "gauge"
        lines += [f"# HELP wayside_{name} {description}", f"# TYPE wayside_{name} {kind}"]
        if isinstance(value, dict):
            lines += [f"wayside_{name}{{{site},{label}={_quote(key)}}} {one}" for key, one in value.items()]
        else:
            lines.append(f"wayside_{name}{{{site}}} {value}")
    return "\n".join([*lines, ""])


class MetricsServer(socketserver.TCPServer):
    """Not an HTTPServer, which asks DNS for its own name."""

    allow_reuse_address = True

    def __init__(self, address: str) -> None:
        """`address` is [HOST:]PORT. Raises InputError."""
        self.health: Mapping[str, Any] | None = None
        host, _, port = address.rpartition(":")
        if not (port.isascii() and port.isdigit() and len(port) <= 5 and 0 < int(port) < 65536):
            raise InputError(f"--metrics {address!r}: write it as [HOST:]PORT, with a port from 1 to 65535")
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host.strip("[]") or _LOOPBACK, int(port)), _Request)
        # TypeError is for a host name that cannot be encoded.
        except (OSError, TypeError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"--metrics {address!r}: cannot listen there: {cause}") from error
        threading.Thread(target=self._serve, daemon=True).start()

    def export(self, health: Mapping[str, Any]) -> None:
        self.health = health

    def handle_error(self, request: object, client_address: object) -> None:
        """A client that hangs up is not worth a traceback."""

    def _serve(self) -> None:
        # Unlike `serve_forever`, this does not wake twice a second. It ends with the process.
        while True:
            self.handle_request()


class _Request(BaseHTTPRequestHandler):
    server: MetricsServer
    timeout = _PATIENCE_S

    def do_GET(self) -> None:
        if self.path.partition("?")[0] not in ("/", "/metrics"):
            self.send_error(HTTPStatus.NOT_FOUND)
        elif self.server.health is None:
            self.send_error(HTTPStatus.SERVICE_UNAVAILABLE)
        else:
            body = render(self.server.health).encode()
            self.send_response(HTTPStatus.OK)
            self.send_header("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

    def log_message(self, format: str, *args: object) -> None:
        """A line for every scrape would fill the disk."""


def _quote(text: str) -> str:
    return '"' + text.replace("\\", r"\\").replace('"', r"\"").replace("\n", r"\n") + '"'
