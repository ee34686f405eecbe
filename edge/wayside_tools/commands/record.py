"""`wayside record`: a site's live vehicle messages, into a file."""

import argparse
import logging
import math
import signal
from contextlib import closing
from pathlib import Path

from wayside_edge.commands.arguments import number_between
from wayside_edge.commands.broker_options import add_broker_arguments, broker_from
from wayside_edge.errors import InputError
from wayside_edge.node.mqtt.topics import Topics
from wayside_edge.site.site_file import load_site
from wayside_tools.files.recordings.recorder import Recorder
from wayside_tools.files.recordings.wayrec import RecordingWriter

log = logging.getLogger(__name__)

_BYTES_PER_MB = 1_000_000
# Over a million binary messages, and no threat to a small SD card.
_DEFAULT_MAX_MB = 100.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--site", type=Path, required=True, help="the site file, which names the topics")
    add_broker_arguments(parser)
    parser.add_argument(
        "--out", type=Path, required=True, metavar="FILE", help="a new file; it will hold personal data"
    )
    parser.add_argument(
        "--max-mb",
        type=number_between(0.001),
        default=_DEFAULT_MAX_MB,
        metavar="N",
        help=f"stop before the file exceeds this many megabytes (default: {_DEFAULT_MAX_MB:g})",
    )
    parser.add_argument(
        "--duration-s", type=number_between(0), default=math.inf, metavar="N", help="stop after N seconds"
    )


def run(args: argparse.Namespace) -> None:
    broker, site = broker_from(args), load_site(args.site, roads_required=False)
    recorder = Recorder(broker, Topics(site))
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: recorder.stop())
    with closing(RecordingWriter(args.out, args.max_mb * _BYTES_PER_MB)) as writer:
        try:
            recorder.run(writer, args.duration_s)
        except InputError:
            # An empty file would stand in the way of the next try.
            if not writer.messages:
                args.out.unlink(missing_ok=True)
            raise
    ending = f"; it has reached --max-mb {args.max_mb:g}" if writer.full else ""
    log.info("%s: %d messages in %d bytes%s", args.out, writer.messages, writer.size_bytes, ending)
    if not writer.messages and not writer.full:
        log.warning(
            "nothing came: check the site file's name, topics or stack, and that this user may read them"
        )
