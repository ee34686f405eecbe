"""Where the dashboard may listen, and which requests it answers."""

import base64
import hashlib
import hmac
import os
import re
from contextlib import suppress
from dataclasses import dataclass, field
from email.message import Message
from http import HTTPStatus
from ipaddress import ip_address
from pathlib import Path

from wayside_edge.errors import InputError

TOKEN_VARIABLE = "WAYSIDE_DASHBOARD_TOKEN"
LOOPBACK = "127.0.0.1"
# Nothing slows a guesser down, so the token must be out of reach by itself. It has to fit in a header.
_MIN_TOKEN_CHARS, _MAX_TOKEN_CHARS = 16, 512
# With any port, since a tunnel may change it.
_LOOPBACK_HOST = re.compile(r"(localhost|127(\.\d{1,3}){3}|\[::1\])(:\d+)?", re.ASCII | re.IGNORECASE)


class Refusal(Exception):
    def __init__(self, status: HTTPStatus, reason: str) -> None:
        super().__init__(reason)
        self.status = status


@dataclass(frozen=True)
class Access:
    """Cannot be made for an address beyond loopback without a token, so no such socket is ever opened."""

    host: str
    port: int
    token: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self.token is None and not self.on_loopback:
            raise InputError(
                f"listening on {self.host} needs a token: give --token-file, or set {TOKEN_VARIABLE}"
            )

    @property
    def on_loopback(self) -> bool:
        return ip_address(self.host).is_loopback

    def check_host(self, headers: Message) -> None:
        """A web page can point its own name at loopback (DNS rebinding). It cannot know a token."""
        if self.token is None and not _LOOPBACK_HOST.fullmatch(headers.get("Host", "")):
            raise Refusal(HTTPStatus.FORBIDDEN, "without a token, the dashboard answers only as localhost")

    def check_caller(self, headers: Message, *, feed: bool = False) -> None:
        """For all but the page's own files, which hold no data."""
        # Browsers send the first only to HTTPS and loopback. Unlike Host, no proxy rewrites it.
        if (fetch_site := headers.get("Sec-Fetch-Site")) is not None:
            foreign = fetch_site not in ("same-origin", "none")
        else:
            foreign = "Origin" in headers and headers["Origin"].partition("://")[2] != headers.get("Host")
        if foreign:
            raise Refusal(HTTPStatus.FORBIDDEN, "requests from other sites are refused")
        if self.token is not None:
            offered, wanted = headers.get("Authorization", ""), f"Bearer {self.token}"
            # Many systems that poll a feed can send only a user name and a password.
            if feed and offered.startswith("Basic "):
                with suppress(ValueError):
                    offered = "Bearer " + base64.b64decode(offered[6:]).decode().partition(":")[2]
            if not hmac.compare_digest(_digest(offered), _digest(wanted)):
                raise Refusal(HTTPStatus.UNAUTHORIZED, "the token is missing or wrong")


def access_from(listen: str, token_file: Path | None) -> Access:
    """`listen` is [HOST:]PORT. Raises InputError."""
    host, _, port = listen.rpartition(":")
    try:
        address = ip_address(LOOPBACK if host in ("", "localhost") else host.strip("[]"))
        if not 0 <= int(port) < 65536:
            raise ValueError(port)
    except ValueError:
        raise InputError(
            f"--listen {listen!r}: write it as [HOST:]PORT, with an IP address and a port up to 65535"
        ) from None
    return Access(str(address), int(port), read_secret(token_file, "--token-file", TOKEN_VARIABLE))


def read_secret(path: Path | None, option: str, variable: str) -> str | None:
    """The first line of the option's file, or else the variable. Raises InputError."""
    # The path is never quoted: argparse takes `--token SECRET` as short for --token-file.
    if path is None:
        if not (token := os.environ.get(variable, "").strip()):
            return None
    else:
        try:
            with path.open(encoding="utf-8-sig", errors="replace") as file:
                token = file.readline(_MAX_TOKEN_CHARS + 1).strip()
        except OSError as error:
            raise InputError(f"{option}: cannot read that file: {error.strerror}") from None
    if not (token.isascii() and token.isprintable() and _MIN_TOKEN_CHARS <= len(token) <= _MAX_TOKEN_CHARS):
        raise InputError(
            f"{variable if path is None else option}: the secret must be "
            f"{_MIN_TOKEN_CHARS} to {_MAX_TOKEN_CHARS} printable ASCII characters"
        )
    return token


def _digest(text: str) -> bytes:
    """Digests are equally long, so comparing them does not give the token's length away either."""
    return hashlib.sha256(text.encode(errors="replace")).digest()
