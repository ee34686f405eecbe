"""Every sample of every message format, of link records and of control messages, damaged at random."""

import logging
import random
import warnings
from collections import Counter

from soak.control_messages import control_readers
from support.decoders import check_link_records, link_messages, messages
from support.message_forms import TRACKER
from support.models import speed_rule
from support.traffic import straight_site
from support.wire import CAR
from wayside_edge.ingest.feed import Feed
from wayside_edge.ingest.intake import Intake
from wayside_edge.pipeline import Pipeline

BATCH = 1000
# Of each ten batches. The rest are vehicle messages.
LINK_BATCHES = 2
# For each reader of control messages, on top of each batch. They are slow to check.
CONTROL_MESSAGES = 2
EXTREMES = [
    b"-1",
    b"1e308",
    b"1e-320",
    b"NaN",
    b"9" * 400,
    b"null",
    b"[]",
    b'""',
    b"{}",
    b"\xff" * 8,
    bytes(8),
]


def damaged(data, rng):
    for _ in range(1 + rng.getrandbits(1)):
        at, how = int(rng.random() * len(data)), rng.getrandbits(3)
        if how < 3 and data:
            data = data[:at] + bytes([data[at] ^ 1 << rng.getrandbits(3)]) + data[at + 1 :]
        elif how < 5:
            data = data[:at] + rng.randbytes(1 + rng.getrandbits(2)) + data[at + rng.getrandbits(2) :]
        elif how == 5:
            data = data[:at] + rng.choice(EXTREMES) + data[at + rng.getrandbits(3) :]
        else:
            data = data[:at] if how == 6 else data[at:] + data[:at]
    return data


def send_bad_payloads(count):
    """What is still read as a report goes on through a pipeline, under each clock in turn."""
    warnings.simplefilter("error", RuntimeWarning)
    logging.disable(logging.WARNING)
    rng, samples, link_samples = random.Random(0), messages(), link_messages()
    pipelines = {clock: Pipeline(straight_site(), speed_rule()) for clock in ("receive", "message")}
    feeds = {
        name: Feed(Intake(name, 10, [TRACKER], logged=False), one.add) for name, one in pipelines.items()
    }
    counts, readers = Counter(), control_readers()
    for number in range(count // BATCH):
        for check, control_samples in readers * CONTROL_MESSAGES:
            check(damaged(rng.choice(control_samples), rng))
            counts["control"] += 1
        if number % 10 < LINK_BATCHES:
            for sample in rng.choices(link_samples, k=BATCH):
                check_link_records(damaged(sample, rng))
            counts["link"] += BATCH
            continue
        clock, now_s = list(feeds)[number % 2], CAR.time_s + number / 100
        batch = [(now_s, damaged(sample, rng)) for sample in rng.choices(samples, k=BATCH)]
        assert feeds[clock].receive(batch, now_s).usable().all()
        pipelines[clock].advance(now_s)
    for feed in feeds.values():
        counts.update({name: feed.counts()[name] for name in ("received", "rejected", "skipped", "reports")})
    return (
        f"{counts['received']:,} damaged vehicle messages from {len(samples)} samples "
        f"({counts['rejected']:,} rejections, {counts['skipped']:,} skipped, "
        f"{counts['reports']:,} reports), {counts['link']:,} of link records "
        f"and {counts['control']:,} control messages: none raised"
    )
