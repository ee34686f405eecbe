"""Binary messages written as hex or base64: a whole payload, or stretches of a longer text."""

import binascii
import re
from collections.abc import Iterator

# A shorter word may well be meant as a word. The shortest native record is longer than this.
_MIN_BASE64_CHARS = 16
# Within other text, only what is long enough for a BSM or CAM.
MIN_CARRIED_CHARS = 52

_HEX_STYLE = re.compile(r"0[xX]|\\x|[\s:,]|(?<=\b\w\w)-(?=\w\w\b)")
_BASE64 = re.compile(r"[A-Za-z0-9+/_-]+={0,2}")
_SPACED_HEX = rf"\b(?:[0-9A-Fa-f]{{2}}[ :]){{{MIN_CARRIED_CHARS // 2},}}[0-9A-Fa-f]{{2}}\b"
_STRETCH = re.compile(rf"{_SPACED_HEX}|[A-Za-z0-9+/_-]{{{MIN_CARRIED_CHARS},}}")
_FROM_URL_SAFE = str.maketrans("-_", "+/")


def to_bytes(text: str) -> bytes | None:
    """None if the text is neither hex, in any usual style, nor base64.

    >>> to_bytes("0x00 0x14"), to_bytes("00:14"), to_bytes("AgIAAAAHKogAWavO")[:2], to_bytes("stop")
    (b'\\x00\\x14', b'\\x00\\x14', b'\\x02\\x02', None)
    """
    digits = _HEX_STYLE.sub("", text)
    try:
        return bytes.fromhex(digits)
    except ValueError:
        if re.fullmatch("[0-9A-Fa-f]*", digits):
            # Hex that has lost a digit.
            return None
    text = "".join(text.strip().splitlines())
    if len(text) < _MIN_BASE64_CHARS or not _BASE64.fullmatch(text):
        return None
    try:
        return binascii.a2b_base64(text.translate(_FROM_URL_SAFE) + "==")
    except binascii.Error:
        return None


def stretches(text: str) -> Iterator[bytes]:
    """The whole text as bytes, or else each long stretch of it that is hex or base64."""
    if len(text) >= MIN_CARRIED_CHARS:
        whole = to_bytes(text)
        yield from [whole] if whole else filter(None, map(to_bytes, _STRETCH.findall(text)))
