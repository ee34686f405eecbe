"""Requests to the addresses that the operator has configured: the webhook and roadworks feeds."""

import base64
import http.client
import time
import urllib.error
import urllib.request
from collections.abc import Mapping
from ipaddress import ip_address
from urllib.parse import quote, unquote, urlsplit

from wayside_edge.errors import InputError

# For each step of a request: connecting, or the next bytes of the answer.
_PATIENCE_S = 10.0
# For a whole download, so that a server which drips cannot hold the next poll up for ever.
_DOWNLOAD_S = 120.0
_CHUNK_BYTES = 1 << 16


class RequestFailed(Exception):
    """The message goes on from the address's name: "answered 503"."""


class Endpoint:
    def __init__(self, url: str, option: str) -> None:
        """Raises InputError, which never quotes the URL: it may hold a key."""
        try:
            parts = urlsplit(url.strip())
            if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
                raise ValueError(url)
            self.host = parts.netloc.rpartition("@")[2].encode("idna").decode()
        except ValueError:
            raise InputError(f"{option}: must be a URL such as https://HOST/PATH") from None
        self._url = quote(parts._replace(netloc=self.host).geturl(), safe="%/:?#[]@!$&'()*+,;=")
        self._direct = _is_loopback(parts.hostname)
        self._login = None
        if parts.username is not None:
            login = f"{unquote(parts.username)}:{unquote(parts.password or '')}"
            self._login = f"Basic {base64.b64encode(login.encode()).decode()}"

    def get(self, max_bytes: int) -> bytes:
        """Stops reading a little after `max_bytes`. Raises RequestFailed."""
        return self._request(None, {"Accept-Encoding": "gzip"}, max_bytes)

    def post(self, body: bytes, headers: Mapping[str, str]) -> None:
        """Raises RequestFailed."""
        self._request(body, headers, -1)

    def _request(self, body: bytes | None, headers: Mapping[str, str], max_bytes: int) -> bytes:
        request = urllib.request.Request(self._url, body, {"User-Agent": "wayside", **headers})
        if self._login is not None:
            request.add_unredirected_header("Authorization", self._login)
        # Built by hand, since the default opener also speaks FTP, and follows a POST's redirect as a GET.
        opener = urllib.request.OpenerDirector()
        for handler in (
            urllib.request.ProxyHandler({} if self._direct else None),
            urllib.request.HTTPSHandler() if request.type == "https" or body is None else None,
            urllib.request.HTTPHandler(),
            urllib.request.HTTPRedirectHandler() if body is None else None,
            urllib.request.HTTPErrorProcessor(),
            urllib.request.HTTPDefaultErrorHandler(),
            urllib.request.UnknownHandler(),
        ):
            if handler is not None:
                opener.add_handler(handler)
        data, deadline_s = bytearray(), time.monotonic() + _DOWNLOAD_S
        try:
            with opener.open(request, timeout=_PATIENCE_S) as response:
                while len(data) <= max_bytes and (chunk := response.read1(_CHUNK_BYTES)):
                    data += chunk
                    if time.monotonic() > deadline_s:
                        raise RequestFailed(f"took more than {_DOWNLOAD_S:g} s")
        except urllib.error.HTTPError as error:
            error.close()
            raise RequestFailed(f"answered {error.code}") from None
        except OSError as error:
            cause = getattr(error, "reason", error)
            raise RequestFailed(f"cannot be reached ({getattr(cause, 'strerror', None) or cause})") from None
        except (http.client.HTTPException, ValueError):
            raise RequestFailed("gave a broken answer") from None
        return bytes(data)


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
