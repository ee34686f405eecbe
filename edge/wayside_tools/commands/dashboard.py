"""`wayside dashboard`: a live view of the sites on a broker."""

import argparse
import logging
import signal
from contextlib import closing, suppress
from pathlib import Path

from wayside_edge.commands.broker_options import add_broker_arguments, broker_from
from wayside_edge.errors import InputError
from wayside_edge.site.site_file import MAX_NAME_BYTES, load_site
from wayside_tools.dashboard.access import LOOPBACK, TOKEN_VARIABLE, access_from
from wayside_tools.dashboard.listener import Listener
from wayside_tools.dashboard.marks import Marks
from wayside_tools.dashboard.server import DashboardServer
from wayside_tools.dashboard.state import Board

log = logging.getLogger(__name__)

# Clear of the ports that development servers and Prometheus's exporters take.
_DEFAULT_PORT = 8470
# How soon a failure in the network thread is noticed.
_CHECK_S = 1.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_broker_arguments(parser)
    parser.add_argument(
        "--site",
        action="append",
        default=[],
        metavar="SITE",
        help="show only this site, by its name or its site file; may be repeated (default: all)",
    )
    parser.add_argument(
        "--state-dir", type=Path, metavar="DIR", help="where to keep marks (default: in memory only)"
    )
    parser.add_argument(
        "--listen",
        default=f"{LOOPBACK}:{_DEFAULT_PORT}",
        metavar="[HOST:]PORT",
        help="beyond loopback this needs a token; port 0 takes a free one (default: %(default)s)",
    )
    parser.add_argument(
        "--token-file",
        type=Path,
        metavar="FILE",
        help=f"its first line is the token that the page asks for (default: ${TOKEN_VARIABLE})",
    )


def run(args: argparse.Namespace) -> None:
    access, broker = access_from(args.listen, args.token_file), broker_from(args)
    names = [_site_name(site) for site in args.site]
    if not access.on_loopback:
        log.warning("the page and its token travel unencrypted: beyond a trusted network, add a TLS proxy")
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, signal.default_int_handler)
    with suppress(KeyboardInterrupt), closing(Marks(args.state_dir)) as marks:
        board = Board(marks, names)
        with DashboardServer(access, board) as server, closing(Listener(broker, board)) as listener:
            print(server.url, flush=True)
            server.timeout = _CHECK_S
            while True:
                server.handle_request()
                listener.check()


def _site_name(site: str) -> str:
    if site.endswith(".toml") or "/" in site:
        return load_site(Path(site), roads_required=False).name
    if not site.isprintable() or {"+", "#"} & set(site) or not 0 < len(site.encode()) <= MAX_NAME_BYTES:
        raise InputError(f"--site {site!r}: no site can have that name")
    return site
