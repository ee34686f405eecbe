"""The message clock: time follows the reports, by a vote that no single sender or message can carry.

Reports are counted off into polls. A poll's verdict is the median of its senders' times, which in a
feed in time order can never lie beyond a report still to come.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import fields
from math import inf
from statistics import median_low
from typing import Any, ClassVar, TypeAlias

import numpy as np

from wayside_edge.arrays import Floats, Ints
from wayside_edge.ingest.receive_clock import CLOCK_TOLERANCE_S, MAX_UNIX_TIME_S
from wayside_edge.ingest.reports import Reports
from wayside_edge.ingest.time_unwrapping import Unwrapper

# Sender, time_s, time_wrap_s, message number, receive time; then values that are only carried along.
Row: TypeAlias = tuple[int, float, float, int, float, *tuple[Any, ...]]

# A poll needs enough reports to outvote one or two bad ones.
_MIN_POLL_REPORTS = 5
# It closes once it has this many senders,
_POLL_SENDERS = 31
# or one sender has spoken for so long that the slowest (0.2 Hz) have had their turn,
_POLL_SPAN_S = 5.0
# or it is this long, should a sender's clock stand still.
_MAX_POLL_REPORTS = 2000
# A quiet road has gaps of hours or days. A longer one is a leap, which needs a second poll's word.
_MAX_GAP_S = 30 * 86_400.0
# Beyond the clock's usual lag behind a sparse feed: a suspect further away than this is ignored.
_SUSPECT_REACH_S = 30.0
# Wrong clocks are rare. When there are more, the oldest are forgotten and found out again.
_MAX_SUSPECTS = 1000
# A flush looks this far back: past a talkative sender's reports to those of the others.
_RECENT_REPORTS = 256
# The start of 2000: earlier dates come from boards that booted without a clock.
_EARLIEST_DATE_S = 946_684_800.0


class MessageClock:
    name: ClassVar[str] = "message"
    paced: ClassVar[bool] = True

    def __init__(self, late_window_s: float) -> None:
        self.time_s: float | None = None
        self.late = self.ahead = 0
        self._late_window_s = late_window_s
        self._unwrapper = Unwrapper()
        self._poll: list[Row] = []
        self._recent: list[Row] = []
        self._first_times_s: dict[int, float] = {}
        # Fixed when a poll opens, because a flush may move the clock past the poll's early reports.
        self._too_old_s = -inf
        # Senders whose clocks others have contradicted, oldest first.
        self._suspects: dict[int, None] = {}
        # Senders behind the others in the last poll. Their word is no evidence that another is ahead.
        self._lagging: set[int] = set()
        # A verdict that would be a leap, and the message in which its poll closed.
        self._leap: tuple[float, int] | None = None
        # Reports far from the clock. They wait for a poll or two, as they may be the start of a new run.
        self._strays: list[Row] = []
        self._older_strays: list[Row] = []

    def update(self, now_s: float) -> None:
        """The machine's time does not move it."""

    def follow_jump(self, step_s: float) -> bool:
        return False

    def until_tick_s(self, now_s: float) -> float:
        return inf

    def date(self, reports: Reports, wrap_s: Floats, message: Ints, received_s: Floats) -> Reports:
        vehicle, time_s, *carried = columns = [getattr(reports, one.name) for one in fields(Reports)]
        row_columns = (vehicle, time_s, wrap_s, message, received_s, *carried)
        if not (possible := (wrap_s > 0) | (np.abs(time_s) < MAX_UNIX_TIME_S)).all():
            self.ahead += int((~possible).sum())
            row_columns = tuple(column[possible] for column in row_columns)
        if not (rows := self._admit(zip(*(column.tolist() for column in row_columns), strict=True))):
            return Reports.empty()
        senders, times_s, _, _, _, *values = zip(*rows, strict=True)
        passed = zip((senders, times_s, *values), columns, strict=True)
        return Reports(*(np.array(column, like.dtype) for column, like in passed))

    def _admit(self, rows: Iterable[Row]) -> list[Row]:
        """Count the reports in, and return those to pass on, in Unix time."""
        passed: list[Row] = []
        first_times_s, suspects, unwrapper = self._first_times_s, self._suspects, self._unwrapper
        for row in rows:
            sender, time_s, wrap_s, clock_s = row[0], row[1], row[2], self.time_s
            trusted = sender not in suspects
            if wrap_s:
                time_s = unwrapper.unwrap(sender, time_s, wrap_s, row[4], clock_s, trusted)
                row = (sender, time_s, *row[2:])
            self._poll.append(row)

            if clock_s is None or (
                -self._late_window_s <= time_s - clock_s <= (_MAX_GAP_S if trusted else _SUSPECT_REACH_S)
            ):
                passed.append(row)
                if not wrap_s and trusted and (clock_s is not None or _is_plausible(time_s, row[4])):
                    unwrapper.follow(time_s)
            elif wrap_s and not trusted and unwrapper.feed_s is not None:
                passed.append((sender, unwrapper.feed_s, *row[2:]))
            else:
                self._strays.append(row)

            span_s = abs(time_s - first_times_s.setdefault(sender, time_s))
            if len(self._poll) >= _MIN_POLL_REPORTS and (
                span_s > _POLL_SPAN_S
                or len(first_times_s) >= _POLL_SENDERS
                or len(self._poll) >= _MAX_POLL_REPORTS
            ):
                self._close_poll(passed)
        self._recent = (self._recent + passed[-_RECENT_REPORTS:])[-_RECENT_REPORTS:]
        return passed

    def flush(self) -> None:
        """Catch up with the latest report that nothing speaks against."""
        recent = self._recent
        if not recent:
            return
        clock_s = self.time_s
        if clock_s is None:
            one_a_message = list({row[3]: row for row in recent}.values())
            clock_s = _verdict(one_a_message, recent[-1][4])
            witnesses = sum(abs(row[1] - clock_s) <= _MAX_GAP_S for row in one_a_message)
            if witnesses < 2 and not _is_plausible(clock_s, recent[-1][4]):
                return
        is_wrong, standing = _cross_examine(recent, clock_s, -inf, self._lagging)
        times_s = [row[1] for row in standing if not is_wrong.get(row[0], row[0] in self._suspects)]
        self.time_s = max([clock_s, *times_s])
        if self._leap is None:
            self._drop(self._older_strays + self._strays)
            self._older_strays, self._strays = [], []

    def _close_poll(self, passed: list[Row]) -> None:
        poll, clock_s = self._poll, self.time_s
        received_s = poll[-1][4]
        verdict_s = _verdict(poll, received_s if clock_s is None else clock_s)
        if clock_s is None:
            is_leap = not _is_plausible(verdict_s, received_s)
        else:
            is_leap = not self._too_old_s <= verdict_s <= clock_s + _MAX_GAP_S

        alone = len(self._first_times_s) == 1
        if alone and poll[0][0] in self._suspects and abs(verdict_s - (clock_s or 0)) > _SUSPECT_REACH_S:
            self._age_strays()
        elif is_leap:
            self._consider_leap(verdict_s, passed)
        else:
            if clock_s is None:
                self._start_at(verdict_s, passed)
            elif verdict_s > clock_s:
                self.time_s = verdict_s
            if alone:
                self._suspects.pop(poll[0][0], None)
            elif self._suspects or not _is_unanimous(poll):
                self._update_suspects(verdict_s)
            self._leap = None
            self._age_strays()
        self._poll = []
        self._first_times_s.clear()
        if self.time_s is not None:
            self._too_old_s = self.time_s - self._late_window_s - CLOCK_TOLERANCE_S

    def _consider_leap(self, verdict_s: float, passed: list[Row]) -> None:
        """Leap when a poll of later messages agrees: one batch can fill several polls by itself."""
        if self._leap is None or abs(verdict_s - self._leap[0]) > _MAX_GAP_S:
            if self._leap is not None:
                self._age_strays()
            self._leap = (verdict_s, self._poll[-1][3])
        elif self._poll[0][3] > self._leap[1]:
            self._start_at(verdict_s, passed)

    def _start_at(self, verdict_s: float, passed: list[Row]) -> None:
        """Set the clock anew, and sort the reports not yet handed over by whether they belong to it."""
        waiting = self._older_strays + self._strays
        if self.time_s is None:
            waiting, passed[:] = passed[:], []
        elif verdict_s < self.time_s:
            # The end of the abandoned run would otherwise turn up in the middle of the new one.
            self.late += len(passed)
            passed.clear()
        self.time_s = verdict_s
        passed += [row for row in waiting if abs(row[1] - verdict_s) <= _MAX_GAP_S]
        self._drop([row for row in waiting if abs(row[1] - verdict_s) > _MAX_GAP_S])
        self._older_strays, self._strays, self._leap = [], [], None
        self._suspects.clear()
        self._recent = []

    def _update_suspects(self, verdict_s: float) -> None:
        latest_s = {row[0]: row[1] for row in self._poll}
        in_step_s = max(verdict_s, median_low(latest_s.values())) - CLOCK_TOLERANCE_S
        self._lagging = {sender for sender, time_s in latest_s.items() if time_s < in_step_s}
        is_wrong, _ = _cross_examine(self._poll, verdict_s, self._too_old_s, self._lagging)
        for sender, wrong in is_wrong.items():
            self._suspects.pop(sender, None)
            if wrong:
                self._suspects[sender] = None
        while len(self._suspects) > _MAX_SUSPECTS:
            del self._suspects[next(iter(self._suspects))]

    def _age_strays(self) -> None:
        self._drop(self._older_strays)
        self._older_strays, self._strays = self._strays, []

    def _drop(self, rows: list[Row]) -> None:
        for row in rows:
            if self.time_s is not None and row[1] > self.time_s:
                self.ahead += 1
            else:
                self.late += 1


def _verdict(poll: list[Row], incumbent_s: float) -> float:
    """The median time, with one vote a sender however much it sends. A tie goes to the incumbent."""
    if _is_unanimous(poll):
        return poll[len(poll) // 2][1]
    times_s = defaultdict(list)
    for row in poll:
        times_s[row[0]].append(row[1])
    votes_s = sorted(map(median_low, times_s.values()))
    middle_s = votes_s[(len(votes_s) - 1) // 2], votes_s[len(votes_s) // 2]
    return min(middle_s, key=lambda vote_s: abs(vote_s - incumbent_s))


def _cross_examine(
    rows: list[Row], verdict_s: float, too_old_s: float, lagging: set[int]
) -> tuple[dict[int, bool], list[Row]]:
    """Whether each sender that can be judged has a wrong clock, and the reports that nothing contradicts.

    A jump forward may be a gap, and a jump back a new run. Either is shown wrong only when the feed
    then carries on where it was, so each report is held against those that came after it.
    """
    later_s, later_sender = inf, None
    is_wrong: dict[int, bool] = {}
    standing = []
    for row in reversed(rows):
        sender, time_s = row[0], row[1]
        wrong = not too_old_s <= time_s <= min(later_s + CLOCK_TOLERANCE_S, verdict_s + _MAX_GAP_S)
        if later_sender not in (None, sender):
            is_wrong.setdefault(sender, wrong)
        if not wrong:
            standing.append(row)
            if verdict_s - CLOCK_TOLERANCE_S <= time_s < later_s and sender not in lagging:
                later_s, later_sender = time_s, sender
    return is_wrong, standing


def _is_unanimous(poll: list[Row]) -> bool:
    times_s = [row[1] for row in poll]
    return max(times_s) - min(times_s) <= CLOCK_TOLERANCE_S


def _is_plausible(time_s: float, received_s: float) -> bool:
    """Whether a feed could start at this date, judged by the node's clock alone."""
    return _EARLIEST_DATE_S <= time_s <= received_s + _MAX_GAP_S
