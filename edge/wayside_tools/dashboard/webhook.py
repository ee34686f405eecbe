"""POSTs each alert message, in order and at least once. Headers and signature follow Standard Webhooks."""

import base64
import hmac
import logging
import secrets
import threading
import time
from collections import deque
from typing import Any, NamedTuple

from wayside_edge.errors import InputError
from wayside_tools.dashboard.http_client import Endpoint, RequestFailed
from wayside_tools.dashboard.storage.database import Database, Statement

log = logging.getLogger(__name__)

SECRET_VARIABLE = "WAYSIDE_WEBHOOK_SECRET"
# Some 50,000 messages. Beyond it the oldest are lost, and counted.
MAX_WAITING_BYTES = 32_000_000
_FIRST_RETRY_S, _MAX_RETRY_S = 0.5, 10.0


class _Delivery(NamedTuple):
    # The same at each attempt, so that the receiver can drop a repeat.
    id: str
    body: bytes
    quiet: str | None


def signing_key(secret: str) -> bytes:
    """Raises InputError."""
    if not secret.startswith("whsec_"):
        return secret.encode()
    try:
        return base64.b64decode(secret.removeprefix("whsec_") + "==")
    except ValueError:
        raise InputError("the webhook's secret starts with whsec_, so the rest must be base64") from None


def signature(key: bytes, delivery_id: str, timestamp: str, body: bytes) -> str:
    digest = hmac.digest(key, f"{delivery_id}.{timestamp}.".encode() + body, "sha256")
    return f"v1,{base64.b64encode(digest).decode()}"


class Webhook:
    def __init__(self, endpoint: Endpoint, key: bytes | None, database: Database) -> None:
        self._endpoint, self._key, self._database = endpoint, key, database
        rows = database.read("SELECT id, body, quiet FROM webhook ORDER BY number")
        self._waiting = deque(_Delivery(*row) for row in rows)
        self._waiting_bytes = sum(len(one.body) for one in self._waiting)
        self._lock = threading.Lock()
        self._added = threading.Event()
        self._fault: str | None = None
        self._lost = 0
        self._retry_s = _FIRST_RETRY_S

    def add(self, body: bytes, quiet: str | None, along_with: list[Statement]) -> None:
        """It is stored in one step with `along_with`, so no crash keeps an alert and loses its delivery."""
        delivery = _Delivery(f"msg_{secrets.token_hex(12)}", body, quiet)
        with self._lock:
            insert = "INSERT INTO webhook (id, body, quiet) VALUES (?, ?, ?)"
            self._database.write_when_possible(*along_with, (insert, delivery))
            self._waiting.append(delivery)
            self._waiting_bytes += len(body)
            while self._waiting_bytes > MAX_WAITING_BYTES:
                self._remove_first()
                self._lost += 1
        self._added.set()

    def deliver(self) -> float:
        """Send the oldest message, waiting a moment for one. Returns the seconds until the next call."""
        self._added.clear()
        with self._lock:
            delivery = self._waiting[0] if self._waiting else None
        if delivery is None:
            self._added.wait(_FIRST_RETRY_S)
            return 0.0
        try:
            self._endpoint.post(delivery.body, self._headers(delivery))
        except RequestFailed as error:
            if str(error) != self._fault:
                log.warning("the webhook at %s %s; its messages wait", self._endpoint.host, error)
            self._fault, wait_s = str(error), self._retry_s
            self._retry_s = min(2 * wait_s, _MAX_RETRY_S)
            return wait_s
        with self._lock:
            self._fault, self._retry_s = None, _FIRST_RETRY_S
            if self._waiting and self._waiting[0] is delivery:
                self._remove_first()
        return 0.0

    def status(self) -> dict[str, Any]:
        waiting = len(self._waiting)
        return {"host": self._endpoint.host, "fault": self._fault, "waiting": waiting, "lost": self._lost}

    def _headers(self, delivery: _Delivery) -> dict[str, str]:
        timestamp = str(int(time.time()))
        headers = {
            "Content-Type": "application/json",
            "Webhook-Id": delivery.id,
            "Webhook-Timestamp": timestamp,
        }
        if self._key is not None:
            headers["Webhook-Signature"] = signature(self._key, delivery.id, timestamp, delivery.body)
        if delivery.quiet is not None:
            headers["Wayside-Quiet"] = delivery.quiet
        return headers

    def _remove_first(self) -> None:
        delivery = self._waiting.popleft()
        self._waiting_bytes -= len(delivery.body)
        self._database.write_when_possible(("DELETE FROM webhook WHERE id = ?", [delivery.id]))
