"""A broker's address, from the URL that a user gives."""

from dataclasses import dataclass
from urllib.parse import urlsplit

from wayside_edge.errors import InputError

_DEFAULT_PORT = 1883


@dataclass(frozen=True)
class BrokerAddress:
    host: str
    port: int

    def __str__(self) -> str:
        return f"mqtt://[{self.host}]:{self.port}" if ":" in self.host else f"mqtt://{self.host}:{self.port}"


def parse_broker_url(url: str) -> BrokerAddress:
    """
    >>> parse_broker_url("mqtt://localhost")
    BrokerAddress(host='localhost', port=1883)
    """
    if "@" in url:
        # Not quoted, as it may hold a password.
        raise InputError("--broker: a user name or password in the URL is not supported")
    try:
        return _parse(url)
    except ValueError as error:
        raise InputError(f"--broker {url!r}: {error}; write it as mqtt://HOST:PORT") from error


def _parse(url: str) -> BrokerAddress:
    parts = urlsplit(url)
    if parts.scheme != "mqtt":
        raise ValueError("it does not start with mqtt://")
    if not parts.hostname or not _is_host_name(parts.hostname):
        raise ValueError("it has no valid host")
    if parts.path.strip("/") or parts.query or parts.fragment:
        raise ValueError("nothing may follow the port")
    try:
        port = _DEFAULT_PORT if parts.port is None else parts.port
    except ValueError:
        port = 0
    if not port:
        raise ValueError("the port must be a number from 1 to 65535")
    return BrokerAddress(parts.hostname, port)


def _is_host_name(host: str) -> bool:
    try:
        # The resolver does this too, but in the network thread, which its error would end.
        host.encode("idna")
    except UnicodeError:
        return False
    return host.isprintable() and " " not in host
