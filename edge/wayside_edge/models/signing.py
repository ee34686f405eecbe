"""Ed25519 signatures on model bundles, and the keys that make them.

A signed bundle is: 8 bytes of magic, the envelope's version (1), the public key (32), the signature (64), and
the bundle. cryptography and hashlib are imported where they are used: each holds an OpenSSL in memory.
"""

import os
from collections.abc import Collection
from pathlib import Path

from wayside_edge.errors import InputError
from wayside_edge.site.public_keys import KEY_BYTES, key_text

ENVELOPE_VERSION = 1
_MAGIC = b"WAYSIGN\n"
# Signed ahead of the rest, so that nothing that the key signs for another purpose can pass for a bundle.
_CONTEXT = b"Wayside model bundle\0"
_SIGNATURE_BYTES = 64
_KEY_AT = len(_MAGIC) + 1
_SIGNATURE_AT = _KEY_AT + KEY_BYTES
ENVELOPE_BYTES = _SIGNATURE_AT + _SIGNATURE_BYTES
# A key file has 119 bytes. This leaves room for comments, and keeps a wrong file out of memory.
_MAX_KEY_FILE_BYTES = 4096


def create_key(path: Path) -> str:
    """Writes a new private key that only its owner can read, and returns the public key."""
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
    from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

    key = Ed25519PrivateKey.generate()
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
        try:
            with os.fdopen(descriptor, "wb") as file:
                file.write(key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()))
                file.flush()
                os.fsync(descriptor)
        except OSError:
            path.unlink()
            raise
    except FileExistsError as error:
        raise InputError(f"{path}: exists, and a key is never overwritten: choose another name") from error
    except OSError as error:
        raise InputError(f"{path}: cannot write the key: {error.strerror}") from error
    return key_text(key.public_key().public_bytes_raw())


def sign(bundle: bytes, key_path: Path) -> bytes:
    from cryptography.exceptions import UnsupportedAlgorithm
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
    from cryptography.hazmat.primitives.serialization import load_pem_private_key

    try:
        with key_path.open("rb") as file:
            key = load_pem_private_key(file.read(_MAX_KEY_FILE_BYTES), password=None)
    except OSError as error:
        raise InputError(f"{key_path}: cannot read the key: {error.strerror}") from error
    except (ValueError, TypeError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, Ed25519PrivateKey):
        raise InputError(f"{key_path}: not an unencrypted Ed25519 private key, as wayside keygen writes")
    header = _MAGIC + bytes([ENVELOPE_VERSION]) + key.public_key().public_bytes_raw()
    return header + key.sign(_CONTEXT + header + bundle) + bundle


def verify(signed: bytes, trusted_keys: Collection[str]) -> bytes:
    """The bundle inside. Raises InputError with the cause, unless one of these keys signed it."""
    if not trusted_keys:
        raise InputError("this node has no trusted_keys")
    bundle = unwrap(signed)
    if signer(signed) not in trusted_keys:
        raise InputError(f"its key, {signer(signed)}, is not among this node's trusted_keys")

    from cryptography.exceptions import InvalidSignature
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

    key = Ed25519PublicKey.from_public_bytes(signed[_KEY_AT:_SIGNATURE_AT])
    try:
        key.verify(signed[_SIGNATURE_AT:ENVELOPE_BYTES], _CONTEXT + signed[:_SIGNATURE_AT] + bundle)
    except InvalidSignature as error:
        raise InputError("its signature does not match: it was damaged or changed after signing") from error
    return bundle


def is_signed(data: bytes) -> bool:
    return data.startswith(_MAGIC)


def unwrap(signed: bytes) -> bytes:
    """The bundle inside, not verified."""
    if not is_signed(signed) or len(signed) < ENVELOPE_BYTES:
        raise InputError("it is not a signed bundle")
    if (version := signed[len(_MAGIC)]) != ENVELOPE_VERSION:
        raise InputError(f"signature format {version} is unknown; this Wayside reads {ENVELOPE_VERSION}")
    return signed[ENVELOPE_BYTES:]


def signer(signed: bytes) -> str:
    """The public key that the envelope names."""
    return key_text(signed[_KEY_AT:_SIGNATURE_AT])


def digest(payload: bytes) -> str:
    """Names a payload in health and logs."""
    import hashlib

    return hashlib.sha256(payload).hexdigest()[:16]
