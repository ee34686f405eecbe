"""`--broker` and its credentials, the same in every command that connects."""

import argparse
import logging
import os
from dataclasses import replace
from ipaddress import ip_address
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

from wayside_edge.errors import InputError
from wayside_edge.node.mqtt.address import BrokerAddress, parse_broker_url

if TYPE_CHECKING:
    import ssl

log = logging.getLogger(__name__)

PASSWORD_VARIABLE = "WAYSIDE_PASSWORD"
# MQTT stores the length of a user name or password in two bytes.
_MAX_CREDENTIAL_BYTES = 65_535


def add_broker_arguments(
    parser: argparse.ArgumentParser,
    alternatives: argparse._MutuallyExclusiveGroup | None = None,
    *,
    one_connection: bool = True,
) -> None:
    """`--broker` is required, unless it is one of `alternatives`."""
    (alternatives or parser).add_argument(
        "--broker", required=alternatives is None, metavar="URL", help="mqtt://HOST:PORT, or mqtts:// for TLS"
    )
    access = parser.add_argument_group("access to the broker")
    access.add_argument("--username", metavar="NAME", help="the broker's name for this client")
    parser.set_defaults(client_id=None)
    # Two clients with one id evict each other.
    if one_connection:
        access.add_argument(
            "--client-id", metavar="ID", help="for a broker that demands one (default: random)"
        )
    for option, description in (
        ("--password-file", f"its first line is the password (default: ${PASSWORD_VARIABLE})"),
        ("--ca-file", "trust these PEM certificates in place of the system's"),
        ("--cert-file", "this client's PEM certificate"),
        ("--key-file", "its unencrypted key, unless --cert-file holds that too"),
    ):
        access.add_argument(option, type=Path, metavar="FILE", help=description)


def broker_from(args: argparse.Namespace) -> BrokerAddress:
    for option, text in (("--username", args.username), ("--client-id", args.client_id)):
        if text is not None and not (text.isprintable() and 0 < len(text.encode()) <= _MAX_CREDENTIAL_BYTES):
            raise InputError(f"{option} must be 1 to {_MAX_CREDENTIAL_BYTES} bytes of printable text")
    address = replace(parse_broker_url(args.broker), client_id=args.client_id)
    if address.secure:
        address = replace(address, tls=_tls_context(args.ca_file, args.cert_file, args.key_file))
    elif args.ca_file or args.cert_file or args.key_file:
        raise InputError("--ca-file, --cert-file and --key-file need a --broker that starts with mqtts://")
    if args.username is None:
        if args.password_file is not None:
            raise InputError("--password-file needs --username")
        if os.environ.get(PASSWORD_VARIABLE):
            log.warning("%s is not used without --username", PASSWORD_VARIABLE)
        return address
    password = _read_password(args.password_file)
    if password and not address.secure and not _is_loopback(address.host):
        log.warning("the password goes to %s unencrypted: use mqtts://", address)
    return replace(address, username=args.username, password=password)


def _read_password(path: Path | None) -> bytes | None:
    # The path is never quoted: argparse takes `--password SECRET` as short for --password-file.
    if path is None:
        password = os.fsencode(os.environ.get(PASSWORD_VARIABLE, ""))
    else:
        try:
            with path.open("rb") as file:
                password = file.readline(_MAX_CREDENTIAL_BYTES + 2).rstrip(b"\r\n")
        except OSError as error:
            raise InputError(f"--password-file: cannot read that file: {error.strerror}") from None
        if not password:
            raise InputError("--password-file: its first line is empty")
    if len(password) > _MAX_CREDENTIAL_BYTES:
        raise InputError(f"the password is longer than {_MAX_CREDENTIAL_BYTES} bytes")
    return password or None


def _tls_context(ca_file: Path | None, cert_file: Path | None, key_file: Path | None) -> "ssl.SSLContext":
    # Here, as OpenSSL takes 5 MB.
    import ssl

    def refuse_passphrase() -> NoReturn:
        # OpenSSL would ask on the terminal, and a cabinet has nobody to answer.
        raise InputError(f"{key_file or cert_file}: the key is encrypted; give an unencrypted one")

    if key_file is not None and cert_file is None:
        raise InputError("--key-file needs --cert-file")
    for path in filter(None, (ca_file, cert_file, key_file)):
        try:
            path.open("rb").close()
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from error
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except ssl.SSLError as error:
        raise InputError(f"{ca_file}: holds no PEM certificate") from error
    if cert_file is not None:
        try:
            context.load_cert_chain(cert_file, key_file, refuse_passphrase)
        except ssl.SSLError as error:
            files = f"{cert_file} and {key_file}" if key_file else f"{cert_file}"
            raise InputError(f"{files}: not a PEM certificate and the key that belongs to it") from error
    return context


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
