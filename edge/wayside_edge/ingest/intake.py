"""From payloads to usable reports in Unix time, with a count of everything left out."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from math import inf

import numpy as np

from wayside_edge.arrays import Bools, Floats
from wayside_edge.ingest import formats
from wayside_edge.ingest.clock import CLOCKS, ClockName
from wayside_edge.ingest.formats.identity import vehicle_number
from wayside_edge.ingest.formats.sender_first import decode_wanted, may_be_wanted
from wayside_edge.ingest.reports import FLAGS_DTYPE, NOTICE_REASON, Flag, Report, Reports
from wayside_edge.site import Fleet

log = logging.getLogger(__name__)

# Enough to show what is wrong with a feed, and few enough for a health message.
MAX_REASONS = 8
# Each reason is logged once in this time, so that a bad feed cannot fill the disk.
LOG_INTERVAL_S = 60.0


@dataclass(slots=True)
class Counts:
    """Running counts. Each bad record of a batch counts as one rejection."""

    received: int = 0
    rejected: int = 0
    skipped: int = 0
    late: int = 0
    reports: int = 0
    # These go on to the pipeline. They are no traffic, so they count as skipped and not as reports.
    notices: int = 0
    # Reports of vehicles that were not wanted, and messages with nothing else, which are not `received`.
    shed: int = 0
    shed_messages: int = 0
    # The latest distinct reasons for rejecting or skipping, newest last.
    reasons: list[str] = field(default_factory=list)

    def note(self, reason: str) -> None:
        if reason in self.reasons:
            self.reasons.remove(reason)
        self.reasons.append(reason)
        del self.reasons[:-MAX_REASONS]


class Intake:
    """Decodes, checks and dates messages. It has no sockets, and never reads the machine's time."""

    def __init__(
        self, clock: ClockName, late_window_s: float, fleets: Sequence[Fleet] = (), *, logged: bool = True
    ) -> None:
        """`logged` is False for a caller that reports the counts itself."""
        self.counts = Counts()
        self._decoder = formats.Decoder(fleets)
        self.clock = CLOCKS[clock](late_window_s)
        self._logged = logged
        self._logged_reasons: set[str] = set()
        self._logged_since_s = -inf

    def take(
        self,
        messages: Sequence[tuple[float, bytes]],
        now_s: float,
        wanted: Mapping[int | str, bool] | None = None,
    ) -> Reports:
        """The usable reports in these (receive time, payload) pairs. No payload makes it raise.

        With the receive clock, `wanted` may say by id whose reports are worth decoding.
        """
        if abs(now_s - self._logged_since_s) >= LOG_INTERVAL_S:
            self._logged_reasons, self._logged_since_s = set(), now_s
        self.clock.update(now_s)
        if wanted is not None and messages:
            messages = self._sieve(messages, wanted)
        decoded, sizes = self._decode(messages, wanted)
        if not decoded:
            return Reports.empty()
        ids, *columns = zip(*decoded, strict=True)
        time_s, lat, lon, speed_mps, heading_deg, wrap_s = np.array([*columns[:5], columns[6]], np.float64)
        vehicle = np.fromiter(map(vehicle_number, ids), np.int64, len(ids))
        pooled, flags = np.array(columns[7], bool), np.array(columns[8], FLAGS_DTYPE)
        reports = Reports(vehicle, time_s, lat, lon, speed_mps, heading_deg, pooled, flags)
        message = np.repeat(np.arange(len(messages)), sizes)
        received_s = np.array([received_s for received_s, _ in messages], np.float64)[message]

        usable = self._check(reports, wrap_s)
        if not usable.all():
            reports, wrap_s = reports[usable], wrap_s[usable]
            message, received_s = message[usable], received_s[usable]
        reports = self.clock.date(reports, wrap_s, message + self.counts.received - len(messages), received_s)
        self._count_undated()
        if notices := int(np.count_nonzero(reports.flagged(Flag.NOTICE))):
            self.counts.notices += notices
            self.counts.skipped += notices
            self.counts.note(NOTICE_REASON)
        self.counts.reports += len(reports) - notices
        return reports

    def flush(self) -> None:
        """Call when the feed has gone idle: the message clock then catches up with the last report."""
        self.clock.flush()
        self._count_undated()

    def _sieve(
        self, messages: Sequence[tuple[float, bytes]], wanted: Mapping[int | str, bool]
    ) -> list[tuple[float, bytes]]:
        kept = list(compress(messages, may_be_wanted([payload for _, payload in messages], wanted).tolist()))
        self.counts.shed += len(messages) - len(kept)
        self.counts.shed_messages += len(messages) - len(kept)
        return kept

    def _decode(
        self, messages: Sequence[tuple[float, bytes]], wanted: Mapping[int | str, bool] | None
    ) -> tuple[list[Report], list[int]]:
        """All reports, and how many each message gave."""
        decoded: list[Report] = []
        sizes = [0] * len(messages)
        shed = shed_messages = 0
        decode = self._decoder.decode
        for index, (_, payload) in enumerate(messages):
            try:
                if wanted is None:
                    reports = decode(payload)
                else:
                    reports, unwanted = decode_wanted(self._decoder, payload, wanted)
                    shed += unwanted
                    if not reports:
                        shed_messages += 1
                        continue
            except formats.NotForUs as refusal:
                self.counts.skipped += 1
                self.counts.note(str(refusal))
            except formats.Malformed as refusal:
                self._reject(1, str(refusal))
            else:
                decoded += reports
                sizes[index] = len(reports)
        self.counts.received += len(messages) - shed_messages
        self.counts.shed += shed
        self.counts.shed_messages += shed_messages
        return decoded, sizes

    def _check(self, reports: Reports, wrap_s: Floats) -> Bools:
        # A wrapping time may be unavailable, since the clock can supply it. An absolute one may not.
        time_s = np.where(wrap_s > 0, 0.0, reports.time_s)
        usable = replace(reports, time_s=time_s).usable()
        self._reject(len(usable) - int(usable.sum()), "report with a missing or impossible value")
        return usable

    def _count_undated(self) -> None:
        self.counts.late += self.clock.late
        self._reject(self.clock.ahead, "report dated far ahead of the feed")
        self.clock.late = self.clock.ahead = 0

    def _reject(self, count: int, reason: str) -> None:
        if not count:
            return
        self.counts.rejected += count
        self.counts.note(reason)
        if self._logged and reason not in self._logged_reasons and len(self._logged_reasons) < MAX_REASONS:
            self._logged_reasons.add(reason)
            log.warning("rejected: %s (%d rejections so far)", reason, self.counts.rejected)
