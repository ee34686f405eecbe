"""systemd's notify protocol, as sd_notify(3) describes it: datagrams to the socket in NOTIFY_SOCKET."""

import os
import socket
from contextlib import suppress
from math import inf


def notify(*assignments: str) -> None:
    """Does nothing without systemd. Never raises or waits: a lost message is the watchdog's to notice."""
    address = os.environ.get("NOTIFY_SOCKET", "")
    if not address.startswith(("/", "@")):
        return
    with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as connection:
        connection.setblocking(False)
        # An @ stands for the zero byte that starts an abstract address.
        target = "\0" + address[1:] if address[0] == "@" else address
        connection.sendto("\n".join(assignments).encode(errors="replace"), target)


def watchdog_s() -> float:
    """How long systemd waits for WATCHDOG=1."""
    try:
        microseconds = int(os.environ.get("WATCHDOG_USEC", "0"))
    except ValueError:
        return inf
    return microseconds / 1e6 if microseconds > 0 else inf
