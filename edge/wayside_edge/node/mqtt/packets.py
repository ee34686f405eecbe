"""Takes vehicle messages out of the MQTT stream before paho reads it.

paho spends more on a message than all the rest of the node, and holds a packet of any size in memory. So
the one packet that comes by the thousand, a PUBLISH at QoS 0, is read here, and one too large is skipped.
"""

from collections.abc import Callable

from wayside_edge.ingest.formats import MAX_PAYLOAD_BYTES
from wayside_edge.models.bundle import MAX_SIGNED_BYTES, TOO_LARGE

# The first byte of a PUBLISH at QoS 0 that is not retained.
_PLAIN_PUBLISH = 0x30
# A topic of up to 255 bytes, after its length. A message with a longer one is left to paho.
_SHORT_TOPIC_BYTES = 2 + 255
# A longer packet is never gathered here.
_MAX_WHOLE_BYTES = _SHORT_TOPIC_BYTES + MAX_PAYLOAD_BYTES
# With the packet id that follows it above QoS 0.
_HEAD_BYTES = _SHORT_TOPIC_BYTES + 2
_MAX_LENGTH_BYTES = 4


class PacketSplitter:
    """For one connection in MQTT 3.1.1, from its first byte."""

    def __init__(self, is_input: Callable[[bytes], bool]) -> None:
        """`is_input` is given a topic."""
        self._is_input = is_input
        self._partial = b""
        # What remains of a long packet: first the bytes for paho, then those for nobody.
        self._to_pass = self._to_skip = 0

    @property
    def passed_whole(self) -> bool:
        """Whether what has been passed on ends with a whole packet."""
        return not self._to_pass

    def split(self, block: bytes) -> tuple[list[bytes], bytes]:
        """The payloads of vehicle messages, and the stream without them. One far too large is empty."""
        payloads: list[bytes] = []
        others: list[bytes] = []
        data, is_input = self._partial + block, self._is_input
        at, end = self._continue_long(data, 0, others), len(data)
        while at + 2 <= end:
            length, body = data[at + 1], at + 2
            if length >= 0x80:
                length, body = _read_length(data, at + 1)
                if length > _MAX_WHOLE_BYTES and body + _HEAD_BYTES <= end:
                    self._begin_long(data[at], data[body : body + _HEAD_BYTES], length, payloads, others)
                    at = self._continue_long(data, body, others)
                    continue
            if (stop := body + length) > end:
                break
            if (
                data[at] == _PLAIN_PUBLISH
                and length >= 2
                and not data[body]
                and is_input(data[body + 2 : (start := body + 2 + data[body + 1])])
            ):
                payloads.append(data[start:stop])
            else:
                others.append(data[at:stop])
            at = stop
        self._partial = data[at:]
        return payloads, b"".join(others)

    def _begin_long(
        self, kind: int, head: bytes, length: int, payloads: list[bytes], others: list[bytes]
    ) -> None:
        before_payload_bytes = 2 + int.from_bytes(head[:2]) + 2 * bool(kind & 0b110)
        if kind == _PLAIN_PUBLISH and not head[0] and self._is_input(head[2 : 2 + head[1]]):
            payloads.append(b"")
        elif length - before_payload_bytes <= MAX_SIGNED_BYTES:
            self._to_pass = length
            others.append(_header(kind, length))
        elif not head[0]:
            body = head[:before_payload_bytes] + TOO_LARGE
            others.append(_header(kind, len(body)) + body)
        self._to_skip = length - self._to_pass

    def _continue_long(self, data: bytes, at: int, others: list[bytes]) -> int:
        """Returns where the next packet starts, or the end of the data."""
        others.append(passed := data[at : at + self._to_pass])
        skipped = min(self._to_skip, len(data) - at - len(passed))
        self._to_pass -= len(passed)
        self._to_skip -= skipped
        return at + len(passed) + skipped


def _header(kind: int, length: int) -> bytes:
    digits = [length >> shift & 0x7F for shift in range(0, length.bit_length(), 7)]
    return bytes([kind, *(digit | 0x80 for digit in digits[:-1]), digits[-1]])


def _read_length(data: bytes, at: int) -> tuple[int, int]:
    """A packet's remaining length, and where its body starts: past the data, if that is not yet known."""
    length = 0
    for place, byte in enumerate(data[at : at + _MAX_LENGTH_BYTES]):
        length |= (byte & 0x7F) << 7 * place
        if byte < 0x80:
            return length, at + place + 1
    if at + _MAX_LENGTH_BYTES <= len(data):
        raise ConnectionError("the stream is not MQTT")
    return 0, len(data) + 1
