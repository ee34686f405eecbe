"""`wayside dashboard`: the control room's page, feeds and webhook for the sites on a broker."""

import argparse
import logging
import re
import signal
from contextlib import closing, suppress
from functools import partial
from pathlib import Path

from wayside_edge.commands.arguments import integer_from
from wayside_edge.commands.broker_options import add_broker_arguments, broker_from
from wayside_edge.errors import InputError
from wayside_edge.site import Site
from wayside_edge.site.site_file import MAX_NAME_BYTES, load_site
from wayside_tools.dashboard.access import LOOPBACK, TOKEN_VARIABLE, access_from, read_secret
from wayside_tools.dashboard.background import Background
from wayside_tools.dashboard.control_room import ControlRoom
from wayside_tools.dashboard.http_client import Endpoint
from wayside_tools.dashboard.listener import Listener
from wayside_tools.dashboard.roadworks.source import RoadworksSource
from wayside_tools.dashboard.routes import DEFAULT_PUBLISHER, Routes, tiles_from
from wayside_tools.dashboard.server import DashboardServer
from wayside_tools.dashboard.storage.database import Database
from wayside_tools.dashboard.storage.history import DEFAULT_KEEP_DAYS
from wayside_tools.dashboard.webhook import SECRET_VARIABLE, Webhook, signing_key

log = logging.getLogger(__name__)

# Clear of the ports that development servers and Prometheus's exporters take.
_DEFAULT_PORT = 8470
# How soon a failure in another thread is noticed.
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
        "--state-dir",
        type=Path,
        metavar="DIR",
        help="where to keep the history (default: only until it stops)",
    )
    parser.add_argument(
        "--keep-days",
        type=integer_from(1),
        default=DEFAULT_KEEP_DAYS,
        metavar="DAYS",
        help="how long to keep an alert that has no mark (default: %(default)s)",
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
    others = parser.add_argument_group("other systems")
    others.add_argument(
        "--roadworks",
        action="append",
        default=[],
        metavar="FILE_OR_URL",
        help="planned roadworks, as WZDx or DATEX II; may be repeated",
    )
    others.add_argument("--webhook", metavar="URL", help="POST each alert message there, as JSON")
    others.add_argument(
        "--webhook-secret-file",
        type=Path,
        metavar="FILE",
        help=f"its first line is the secret that signs the POSTs (default: ${SECRET_VARIABLE})",
    )
    others.add_argument("--tiles", metavar="URL", help="the map's tile server, with {z}, {x} and {y}")
    others.add_argument("--tiles-credit", default="", metavar="TEXT", help="the credit that its tiles need")
    others.add_argument(
        "--publisher",
        type=_publisher,
        default=DEFAULT_PUBLISHER,
        metavar="COUNTRY:NAME",
        help=f"who publishes the DATEX II feed (default: {':'.join(DEFAULT_PUBLISHER)})",
    )


def run(args: argparse.Namespace) -> None:
    access, broker = access_from(args.listen, args.token_file), broker_from(args)
    sites = [_site(site) for site in args.site]
    tiles = None if args.tiles is None else tiles_from(args.tiles, args.tiles_credit)
    roadworks = [RoadworksSource(address, args.state_dir) for address in args.roadworks]
    receiver = _receiver(args)
    if not access.on_loopback:
        log.warning("the page and its token travel unencrypted: beyond a trusted network, add a TLS proxy")
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, signal.default_int_handler)
    with suppress(KeyboardInterrupt), closing(Database(args.state_dir)) as database:
        webhook = None if receiver is None else Webhook(*receiver, database)
        for source in roadworks:
            source.start()
        room = ControlRoom(database, sites, roadworks=roadworks, webhook=webhook, keep_days=args.keep_days)
        jobs = [partial(_poll, room, source) for source in roadworks]
        with (
            DashboardServer(access, Routes(room, tiles, args.publisher)) as server,
            closing(
                Background([room.catch_up, *jobs, *([webhook.deliver] if webhook else [])])
            ) as background,
            closing(Listener(broker, room)) as listener,
        ):
            print(server.url, flush=True)
            server.timeout = _CHECK_S
            while True:
                server.handle_request()
                listener.check()
                background.check()


def _poll(room: ControlRoom, source: RoadworksSource) -> float:
    if source.poll():
        room.take_roadworks()
    return source.interval_s


def _site(site: str) -> Site:
    if site.endswith(".toml") or "/" in site:
        return load_site(Path(site), roads_required=False)
    if not site.isprintable() or {"+", "#"} & set(site) or not 0 < len(site.encode()) <= MAX_NAME_BYTES:
        raise InputError(f"--site {site!r}: no site can have that name")
    return Site(site, ())


def _receiver(args: argparse.Namespace) -> tuple[Endpoint, bytes | None] | None:
    """The webhook's address, and the key that signs for it."""
    if args.webhook is None:
        if args.webhook_secret_file is not None:
            raise InputError("--webhook-secret-file needs --webhook")
        return None
    secret = read_secret(args.webhook_secret_file, "--webhook-secret-file", SECRET_VARIABLE)
    if args.state_dir is None:
        log.warning("without --state-dir, messages that wait for the webhook are lost in a restart")
    return Endpoint(args.webhook, "--webhook"), None if secret is None else signing_key(secret)


def _publisher(text: str) -> tuple[str, str]:
    if not (match := re.fullmatch(r"([A-Za-z]{2}):(.{1,200})", text)):
        raise argparse.ArgumentTypeError("must be a country's two letters, a colon and a name, as in gb:NH")
    return match[1], match[2]
