"""Messages as they were sent: which can be read, and how their clocks stand against the receiver's."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import isfinite, isnan

import numpy as np

from wayside_edge.arrays import Floats, starts_of_runs
from wayside_edge.ingest import formats
from wayside_edge.ingest.formats import bsm, documents, native
from wayside_edge.ingest.formats.identity import vehicle_number
from wayside_edge.ingest.receive_clock import (
    CLOCK_TOLERANCE_S,
    FAST_FEED_RATIO,
    MAX_UNIX_TIME_S,
    resolve_times,
)
from wayside_edge.ingest.reports import MAX_SPEED_MPS, NOTICE_REASON, Flag, Report, Reports
from wayside_edge.site import Fleet
from wayside_edge.wording import counted
from wayside_tools.doctor.findings import Finding, duration
from wayside_tools.files.recordings.source import Message

# Enough to judge a feed by, and little for a small board's memory.
MAX_MESSAGES = 100_000
_MAX_REPORTS = 200_000
# Radio feeds always have a few damaged messages, and senders without a fix.
_MAX_BAD_SHARE = 0.1
# This many senders that agree with each other are more likely right than the receiver.
_QUORUM = 3
_DOCUMENT_KINDS = {b"{": "JSON", b"[": "JSON", b"<": "XML"}


class Decoded:
    """Unlike the node's intake it keeps impossible values and wrong times, which show what is amiss."""

    def __init__(self, messages: Sequence[Message], fleets: Sequence[Fleet] = ()) -> None:
        self._decoder = formats.Decoder(fleets)
        self.messages = 0
        self._rejected, self._skipped, self._kinds = Counter[str](), Counter[str](), Counter[str]()
        rows: list[Report] = []
        received_s: list[float] = []
        for time_s, payload in messages:
            if len(rows) >= _MAX_REPORTS:
                break
            self.messages += 1
            reports = self._decode(payload)
            rows += reports
            received_s += [time_s] * len(reports)
        self._faults = Counter(filter(None, map(why_unusable, rows)))
        values = np.array([row[1:] for row in rows], np.float64).reshape(-1, len(Report._fields) - 1)
        sent_s, lat, lon, speed_mps, heading_deg, _, self._wrap_s, pooled, _ = values.T
        vehicle = np.array([vehicle_number(row.vehicle_id) for row in rows], np.int64)
        self._received_s = np.array(received_s)
        self._as_sent = Reports(vehicle, sent_s, lat, lon, speed_mps, heading_deg, pooled > 0)
        # In each sender's own time, so that its movement can be judged whatever its clock says.
        self.reports = replace(self._as_sent, time_s=self._own_times_s())

    def check_formats(self) -> Iterator[Finding]:
        total, rejected = counted(self.messages, "message"), self._rejected.total()
        if self._kinds:
            kinds = ", ".join(f"{count:,} {kind}" for kind, count in self._kinds.most_common())
            yield Finding("ok", "formats", f"{self._kinds.total():,} of {total} are from vehicles: {kinds}")
        if rejected:
            text = f"{rejected:,} of {total} cannot be read ({_commonest(self._rejected)})"
            text += ": narrow the topics, or try one with wayside decode"
            if documents.UNKNOWN_JSON in self._rejected:
                text += ". A tracker's JSON needs a [[fleets]] section in the site file"
            yield Finding("FAULT" if rejected > _MAX_BAD_SHARE * self.messages else "note", "formats", text)
        if self._skipped:
            text = f"{self._skipped.total():,} of {total} are of other kinds ({_commonest(self._skipped)})"
            yield Finding("note" if self._kinds else "FAULT", "formats", text)
        yield from self._check_values()

    def check_clocks(self, receiver: str, late_window_s: float, paced: bool) -> Iterator[Finding]:
        """`paced` says that whoever takes the messages follows their own times."""
        timed = np.isfinite(self._as_sent.time_s)
        sent, wrap_s, received_s = self._as_sent[timed], self._wrap_s[timed], self._received_s[timed]
        if not len(sent):
            return
        if np.median(sent.time_s) > MAX_UNIX_TIME_S:
            yield Finding("FAULT", "clock", "the messages' times look like milliseconds: send Unix seconds")
            return
        if paced:
            yield Finding("ok", "clock", "the node follows the messages' own times (--clock message)")
            return
        order = np.argsort(sent.vehicle, kind="stable")
        senders = np.split(order, np.flatnonzero(starts_of_runs(sent.vehicle[order]))[1:])
        own_s, heard_s = (
            sum(np.ptp(t[rows]) for rows in senders) for t in (self.reports.time_s[timed], received_s)
        )
        if own_s > FAST_FEED_RATIO * heard_s + CLOCK_TOLERANCE_S * len(senders):
            text = "messages come faster than real time, as from a harness: a node needs --clock message"
            yield Finding("note", "clock", text)
            return
        delay_s = _within_half(received_s - sent.time_s, wrap_s)
        late_share = float(resolve_times(sent.time_s, wrap_s, received_s, late_window_s)[1].mean())
        delays_s = np.array([np.median(delay_s[rows]) for rows in senders])
        yield _judge_clocks(delays_s, late_share, bool(wrap_s.all()), receiver)

    def _decode(self, payload: bytes) -> list[Report]:
        try:
            reports = self._decoder.decode(payload)
        except (formats.NotForUs, formats.Malformed) as refusal:
            (self._skipped if isinstance(refusal, formats.NotForUs) else self._rejected)[str(refusal)] += 1
            return []
        if not (reports := [report for report in reports if not report.flags & Flag.NOTICE.value]):
            self._skipped[NOTICE_REASON] += 1
        elif kind := _DOCUMENT_KINDS.get(payload.lstrip(b"\xef\xbb\xbf \t\r\n")[:1]):
            self._kinds[kind] += 1
        else:
            self._kinds[{0.0: "native", bsm.WRAP_S: "BSM"}.get(reports[0].time_wrap_s, "CAM")] += 1
        return reports

    def _own_times_s(self) -> Floats:
        sent = self._as_sent
        time_s = np.where(sent.time_s > MAX_UNIX_TIME_S, sent.time_s / 1000, sent.time_s)
        rows = np.flatnonzero((self._wrap_s > 0) & np.isfinite(time_s))
        rows = rows[np.argsort(sent.vehicle[rows], kind="stable")]
        # A wrapping time runs on from the sender's first reception, and over a silence as receptions do.
        gained_s = np.diff(time_s[rows] - self._received_s[rows], prepend=0.0)
        drift_s, first = (
            np.cumsum(_within_half(gained_s, self._wrap_s[rows])),
            starts_of_runs(sent.vehicle[rows]),
        )
        time_s[rows] = self._received_s[rows] + drift_s - drift_s[first][np.cumsum(first) - 1]
        return np.where(np.isnan(time_s) & (self._wrap_s > 0), self._received_s, time_s)

    def _check_values(self) -> Iterator[Finding]:
        if bad := self._faults.total():
            text = f"{bad:,} of {counted(len(self.reports), 'report')} are unusable"
            text += f", most for {self._faults.most_common(1)[0][0]}: check the senders"
            yield Finding("FAULT" if bad > _MAX_BAD_SHARE * len(self.reports) else "note", "formats", text)


def why_unusable(report: Report) -> str | None:
    """Why a node would reject a report that it has decoded."""
    if report is native.UNREADABLE:
        return "a record of the wrong form"
    causes = {
        "no position, as from a sender without a fix": isnan(report.lat) or isnan(report.lon),
        "no speed": isnan(report.speed_mps),
        "a position beyond the globe": abs(report.lat) > 90 or abs(report.lon) > 180,
        f"a speed over {MAX_SPEED_MPS:g} m/s": report.speed_mps > MAX_SPEED_MPS,
        "a negative speed": report.speed_mps < 0,
        "a heading over 360°": abs(report.heading_deg) > 360,
        "no time": not (isfinite(report.time_s) or report.time_wrap_s),
    }
    return next((cause for cause, holds in causes.items() if holds), None)


def _judge_clocks(delays_s: Floats, late_share: float, wrapping: bool, receiver: str) -> Finding:
    senders, usual_s = counted(len(delays_s), "sender"), float(np.median(delays_s))
    off = int((np.abs(delays_s) > CLOCK_TOLERANCE_S).sum())
    if not off:
        return Finding("ok", "clock", f"{receiver} and {senders} agree to {np.abs(delays_s).max():.1f} s")
    if abs(usual_s) <= CLOCK_TOLERANCE_S or off <= len(delays_s) / 2:
        text = f"{off:,} of {senders} are over {CLOCK_TOLERANCE_S:g} s off {receiver}; the rest agree"
        return Finding("note", "clock", text)
    text = f"{receiver} is {duration(usual_s)} {'ahead of' if usual_s > 0 else 'behind'} {senders}"
    if wrapping:
        text += ", give or take whole minutes"
    if late_share:
        text += f", so {late_share:.0%} of the reports are dropped as late"
    if (np.abs(delays_s - usual_s) <= CLOCK_TOLERANCE_S).sum() >= max(_QUORUM, len(delays_s) / 2):
        remedy = "they agree with each other, so set its clock (NTP or GNSS)"
    else:
        remedy = "check its clock and theirs"
    unless = ", unless the feed is delayed or replayed" if usual_s > 0 else ""
    return Finding("FAULT", "clock", f"{text}: {remedy}{unless}")


def _within_half(time_s: Floats, wrap_s: Floats) -> Floats:
    """Less whole periods, where there is a period."""
    return time_s - wrap_s * np.rint(time_s / np.where(wrap_s > 0, wrap_s, np.inf))


def _commonest(reasons: Counter[str]) -> str:
    return "; ".join(reason for reason, _ in reasons.most_common(2))
