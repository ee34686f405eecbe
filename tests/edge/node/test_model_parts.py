"""A bundle in parts comes back whole, whatever else is on their topics."""

import random

from wayside_edge.models.bundle import MAX_SIGNED_BYTES, TOO_LARGE
from wayside_edge.node.mqtt.broker_limits import BrokerLimits
from wayside_edge.node.mqtt.model_parts import PartsCollector, split_model

OLD, NEW = (random.Random(seed).randbytes(25_000) for seed in (1, 2))


def test_parts_fit_the_limit_and_may_come_in_any_order_among_stale_ones():
    followed = set()
    collector = PartsCollector(followed.add, followed.remove)
    (stale, _), (parts, index) = (split_model("m", one, BrokerLimits(10_000)) for one in (OLD, NEW))
    assert [9000 < len(topic) + len(part) + 9 <= 10_000 for topic, part in parts.items()] == [
        True,
        True,
        False,
    ]
    assert (collector.collect("m", index), followed) == (None, {"m/parts/+"})
    junk = [("m/parts/7", parts["m/parts/0"]), ("m/parts/x", parts["m/parts/0"]), ("m/parts/0", b"")]
    results = [collector.collect(*one) for one in (*stale.items(), *junk, *reversed(parts.items()))]
    assert results == [None] * 8 + [("m", NEW)]
    # The retained index comes again after a reconnection.
    assert (collector.collect("m", index), followed) == (None, set())


def test_the_parts_of_an_oversized_bundle_are_never_asked_for():
    followed = set()
    index = b"WAYPART\n" + b"0" * 16 + (MAX_SIGNED_BYTES + 1).to_bytes(4) + (60_000).to_bytes(4)
    assert (PartsCollector(followed.add, followed.remove).collect("m", index), followed) == (
        ("m", TOO_LARGE),
        set(),
    )
