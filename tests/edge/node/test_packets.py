"""Vehicle messages are taken out of the MQTT stream, and all else reaches paho as it came."""

from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wayside_edge.ingest.formats import MAX_PAYLOAD_BYTES
from wayside_edge.models.bundle import TOO_LARGE
from wayside_edge.node.mqtt.packets import PacketSplitter

PINGRESP, PUBACK = b"\xd0\x00", b"\x40\x02\x00\x07"


def publish(topic, payload, first_byte=0x30):
    """Section 3.3 of MQTT 3.1.1."""
    body = len(topic).to_bytes(2) + topic + payload
    length, header = len(body), [first_byte]
    while length >= 128:
        length, digit = divmod(length, 128)
        header.append(digit + 128)
    return bytes([*header, length]) + body


def split(stream, cuts):
    splitter = PacketSplitter(lambda topic: topic == b"in")
    parts = [splitter.split(stream[start:end]) for start, end in pairwise([0, *sorted(cuts), len(stream)])]
    return [payload for payloads, _ in parts for payload in payloads], b"".join(rest for _, rest in parts)


PAYLOADS = st.binary(max_size=9) | st.sampled_from([123, 124, 16_379, 16_380]).map(
    lambda size: b"\x30" * size
)
# Pairs of a packet and, if it is a vehicle message, its payload.
PACKETS = st.one_of(
    PAYLOADS.map(lambda payload: (publish(b"in", payload), payload)),
    PAYLOADS.map(lambda payload: (publish(b"in", payload, 0x31), None)),
    st.builds(publish, st.sampled_from([b"other", b"in" * 129]), PAYLOADS).map(lambda packet: (packet, None)),
    st.sampled_from([(PINGRESP, None), (PUBACK, None), (publish(b"large", bytes(300_000)), None)]),
)


@settings(derandomize=True, database=None, deadline=None, max_examples=100)
@given(st.lists(PACKETS, max_size=8), st.lists(st.integers(0, 300) | st.integers(0, 320_000), max_size=30))
def test_a_stream_may_be_cut_anywhere(packets, cuts):
    assert split(b"".join(packet for packet, _ in packets), cuts) == (
        [payload for _, payload in packets if payload is not None],
        b"".join(packet for packet, payload in packets if payload is None),
    )


def test_oversized_packets_are_not_kept():
    largest = bytes(MAX_PAYLOAD_BYTES)
    stream = (
        publish(b"in", largest) + publish(b"in", largest * 2) + publish(b"deploy", bytes(20 << 20)) + PUBACK
    )
    payloads, rest = split(stream + publish(b"in", b"next"), range(1, len(stream), 1 << 16))
    assert payloads == [largest, b"", b"next"]
    assert rest == publish(b"deploy", TOO_LARGE) + PUBACK


def test_a_length_without_an_end_ends_the_connection():
    with pytest.raises(ConnectionError):
        split(b"\x30\xff\xff\xff\xff", [2])
