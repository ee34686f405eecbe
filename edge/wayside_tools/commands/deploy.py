"""`wayside deploy`: sign a model or an order to go back, and send it to a site's node or to a file."""

import argparse
import logging
import time
from contextlib import closing
from pathlib import Path

from wayside_edge.commands.arguments import number_between
from wayside_edge.commands.broker_options import add_broker_arguments, broker_from
from wayside_edge.commands.model_options import load_model
from wayside_edge.detectors.links.detector import LINK_METHODS
from wayside_edge.errors import InputError
from wayside_edge.models import signing
from wayside_edge.models.archive import blaming, read_manifest
from wayside_edge.models.bundle import MAX_BUNDLE_BYTES, Bundle, pack_bundle
from wayside_edge.models.link_bundle import pack_link_bundle
from wayside_edge.models.return_orders import TARGETS, ReturnOrder
from wayside_edge.node.mqtt.address import BrokerAddress
from wayside_edge.node.mqtt.broker_limits import BrokerLimits
from wayside_edge.site import Site
from wayside_edge.site.site_file import load_site
from wayside_tools.deploy_client import DeployClient
from wayside_tools.files.output import is_among, replace_file

log = logging.getLogger(__name__)

# Time for a large bundle to reach a node over a mobile link.
DEFAULT_WAIT_S = 30.0
MAX_WAIT_S = 86_400.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    what = parser.add_mutually_exclusive_group(required=True)
    what.add_argument(
        "bundle",
        nargs="?",
        metavar="BUNDLE",
        help="a vehicle or link bundle, or the shipped 'default' or 'paper'",
    )
    what.add_argument(
        "--return-to",
        choices=TARGETS,
        help="undo the last deployment, or go back to the model that the node starts with",
    )
    parser.add_argument(
        "--link-method", choices=LINK_METHODS, help="with --return-to: this link model, not the vehicle model"
    )
    parser.add_argument("--key", type=Path, required=True, help="the private key from wayside keygen")
    parser.add_argument("--site", type=Path, help="the node's site file; needed with --broker")
    destination = parser.add_mutually_exclusive_group(required=True)
    add_broker_arguments(parser, destination)
    destination.add_argument("--out", type=Path, metavar="FILE", help="write the signed bundle, send nothing")
    parser.add_argument(
        "--wait-s",
        type=number_between(0, MAX_WAIT_S),
        default=DEFAULT_WAIT_S,
        metavar="S",
        help="how long to wait for the node's answer (default: %(default)g)",
    )


def run(args: argparse.Namespace) -> None:
    if args.out is None and args.site is None:
        raise InputError("--broker needs --site, to tell which node the model is for")
    site = None if args.site is None else load_site(args.site)
    if args.return_to is not None:
        if site is None:
            raise InputError("--return-to needs --site, as an order is good for one site only")
        link_method, what = args.link_method, f"the order to return to the {args.return_to} model"
        packed = ReturnOrder(args.return_to, site.name, link_method, time.time()).pack()
    elif args.link_method is not None:
        raise InputError("--link-method is for --return-to: a bundle names its own method")
    else:
        packed, link_method, what = _pack(args.bundle)
    signed = signing.sign(packed, args.key)
    # Only a warning: the node's own copy of the site file decides.
    if site is not None and signing.signer(signed) not in site.trusted_keys:
        log.warning("%s: trusted_keys lacks this key, %s", args.site, signing.signer(signed))
    if args.out is not None:
        _write(args.out, signed, args.key)
        print(f"signed {what} as {args.out}")
    elif site is not None:
        version = _send(signed, link_method, site, broker_from(args), args.wait_s)
        print(f"{site.name} accepted {what}" + (f", and runs version {version}" if args.return_to else ""))


def _pack(name: str) -> tuple[bytes, str | None, str]:
    """The bundle, its link method if it has one, and what to call it."""
    bundle = load_model(name)
    if isinstance(bundle, Bundle):
        packed, link_method = pack_bundle(bundle), None
    else:
        packed, link_method = pack_link_bundle(bundle), bundle.method
    # A link bundle may be larger as a file than a node takes over MQTT.
    with blaming(f"{name} cannot be deployed"):
        read_manifest(packed, MAX_BUNDLE_BYTES)
    return packed, link_method, f"version {bundle.version}"


def _write(path: Path, signed: bytes, key_path: Path) -> None:
    if is_among(path, [key_path]):
        raise InputError(f"{path}: is the key, and a key is never overwritten")
    replace_file(path, signed)


def _send(
    signed: bytes, link_method: str | None, site: Site, broker: BrokerAddress, wait_s: float
) -> int | None:
    """Returns the version that the node then runs."""
    with closing(DeployClient(broker, site, link_method)) as client:
        client.leave(signed)
        verdict = client.await_verdict(signing.digest(signed), wait_s)
        if verdict is None:
            raise SystemExit(f"wayside deploy: {site.name} has not answered. {_outlook(client.limits)}")
        if not verdict.accepted:
            # Or the node would be handed it again with every reconnection.
            client.take_back()
            raise InputError(f"{site.name} refused the model: {verdict.cause}")
        return verdict.version


def _outlook(limits: BrokerLimits) -> str:
    if not limits.retains:
        return "The broker retains nothing, so deploy again while the node is running."
    if limits.stated:
        return "The broker keeps the model, and a node that is away gets it when it returns."
    return (
        "The broker lacks MQTT 5, so it cannot say whether this user may write the model. "
        "If so, a node that is away gets it when it returns."
    )
