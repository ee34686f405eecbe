"""How a site file spells the Ed25519 keys that it trusts."""

import base64

KEY_BYTES = 32
_KEY_PREFIX = "ed25519:"


def key_text(key: bytes) -> str:
    return _KEY_PREFIX + base64.b64encode(key).decode()


def is_public_key(text: object) -> bool:
    """Whether this is a public key, spelled exactly as `key_text` spells it."""
    if not isinstance(text, str):
        return False
    try:
        key = base64.b64decode(text.removeprefix(_KEY_PREFIX))
    except ValueError:
        return False
    return len(key) == KEY_BYTES and key_text(key) == text
