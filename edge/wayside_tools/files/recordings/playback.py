"""The reports in a recording or capture, decoded and dated by the node's own intake."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Literal

import numpy as np

from wayside_edge.errors import InputError
from wayside_edge.ingest.intake import Intake
from wayside_edge.ingest.receive_clock import FAST_FEED_RATIO, MAX_DELAY_S
from wayside_edge.ingest.reports import Flag, Reports
from wayside_edge.site import Fleet, Site
from wayside_tools.files.recordings.reading import MessageFile, recognise_messages
from wayside_tools.files.recordings.source import Message

log = logging.getLogger(__name__)

# Enough to spread the cost of each NumPy call, while the payloads held take little memory.
_BATCH_MESSAGES = 1000
_BATCH_BYTES = 1024 * 1024
# With more reports than this dated on receipt, the senders' own times are worth a second look.
_DOUBTFUL_SHARE = 0.1


def read_recorded(path: Path, site: Site | None = None) -> Reports | None:
    """The reports in order of arrival, or None if the file is neither a recording nor a capture."""
    file = recognise_messages(path)
    if file is None:
        return None
    fleets = site.fleets if site else ()
    heard = _Playback(file, "receive", fleets)
    if heard.dated_on_receipt > _DOUBTFUL_SHARE * len(heard.reports):
        followed = _Playback(file, "message", fleets)
        if _vehicle_seconds(followed.reports) > FAST_FEED_RATIO * _vehicle_seconds(heard.reports):
            log.info("%s: was sent faster than real time, so the messages' own times are used", path)
            heard = followed
    heard.explain()
    return heard.reports


class _Playback:
    """One pass over a file."""

    def __init__(
        self, file: MessageFile, clock: Literal["receive", "message"], fleets: Sequence[Fleet]
    ) -> None:
        # How many reports had a time that the clock did not believe.
        self.dated_on_receipt = 0
        self._path = file.path
        self._faults: list[str] = []
        # Nothing is late in a file, since its reports are sorted afterwards.
        intake = Intake(clock, MAX_DELAY_S, fleets, logged=False)
        batches = []
        for messages in self._batches(file):
            batches.append(reports := intake.take(messages, messages[-1][0]))
            # A notice has no time of its own to doubt.
            own_times_s = reports.time_s[~reports.flagged(Flag.NOTICE)]
            self.dated_on_receipt += int(np.isin(own_times_s, [time_s for time_s, _ in messages]).sum())
        self.reports, self._counts = Reports.concatenate(batches), intake.counts

    def explain(self) -> None:
        counts = self._counts
        if self._faults and not counts.received:
            raise InputError(f"{self._path}: {self._faults[0]}")
        for fault in self._faults:
            log.warning("%s: %s; the other %d messages were read", self._path, fault, counts.received)
        if counts.rejected or counts.skipped or counts.late:
            log.log(
                logging.WARNING if counts.rejected or counts.late or not counts.reports else logging.INFO,
                "%s: %d reports from %d messages; %d rejected, %d late, %d skipped (%s)",
                *(self._path, counts.reports, counts.received, counts.rejected, counts.late, counts.skipped),
                "; ".join(counts.reasons),
            )

    def _batches(self, file: MessageFile) -> Iterator[list[Message]]:
        batch: list[Message] = []
        size_bytes = 0
        for message in file:
            batch.append(message)
            size_bytes += len(message[1])
            if len(batch) >= _BATCH_MESSAGES or size_bytes >= _BATCH_BYTES:
                yield batch
                batch, size_bytes = [], 0
        self._faults = file.faults()
        if batch:
            yield batch


def _vehicle_seconds(reports: Reports) -> float:
    """How long each vehicle was heard for, added up. A clock that is merely set wrong does not change it."""
    order = np.lexsort((reports.time_s, reports.vehicle))
    same_vehicle = reports.vehicle[order][1:] == reports.vehicle[order][:-1]
    return float(np.diff(reports.time_s[order])[same_vehicle].sum())
