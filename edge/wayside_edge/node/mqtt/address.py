"""A broker's address, from the URL that a user gives, and what it takes to be let in."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from wayside_edge.errors import InputError

if TYPE_CHECKING:
    import ssl

_DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883}


@dataclass(frozen=True)
class BrokerAddress:
    host: str
    port: int
    secure: bool = False
    # For a secure address. Without it, the system's certificate authorities are trusted.
    tls: "ssl.SSLContext | None" = field(default=None, repr=False)
    username: str | None = field(default=None, repr=False)
    password: bytes | None = field(default=None, repr=False)
    # Without it, each connection makes one up.
    client_id: str | None = field(default=None, repr=False)

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.secure else 'mqtt'}://{host}:{self.port}"


def parse_broker_url(url: str) -> BrokerAddress:
    """
    >>> parse_broker_url("mqtt://localhost")
    BrokerAddress(host='localhost', port=1883, secure=False)
    """
    if "@" in url or "?" in url:
        # Not quoted, as it may hold a password.
        raise InputError("--broker: a URL takes no credentials or query: use --username and --password-file")
    try:
        return _parse(url)
    except ValueError as error:
        raise InputError(f"--broker {url!r}: {error}; write it as mqtt://HOST:PORT") from error


def _parse(url: str) -> BrokerAddress:
    parts = urlsplit(url)
    if parts.scheme not in _DEFAULT_PORTS:
        raise ValueError("it does not start with mqtt:// or mqtts://")
    if not parts.hostname or not _is_host_name(parts.hostname):
        raise ValueError("it has no valid host")
    if parts.path.strip("/") or parts.fragment:
        raise ValueError("nothing may follow the port")
    try:
        port = _DEFAULT_PORTS[parts.scheme] if parts.port is None else parts.port
    except ValueError:
        port = 0
    if not port:
        raise ValueError("the port must be a number from 1 to 65535")
    return BrokerAddress(parts.hostname, port, secure=parts.scheme == "mqtts")


def _is_host_name(host: str) -> bool:
    try:
        # The resolver does this too, but in the network thread, which its error would end.
        host.encode("idna")
    except UnicodeError:
        return False
    return host.isprintable() and " " not in host
