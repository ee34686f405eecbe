"""The message clock of a link feed: time follows the records, and no stray one can carry it off."""

from operator import attrgetter

from wayside_edge.detectors.links.live.records import LinkRecord

# A record this many intervals ahead of the feed is in step with it. One further on needs company.
REACH_INTERVALS = 2
# Records that are older than this are a new run, if the feed stays there.
NEW_RUN_S = 86_400.0
# A leap needs two times from most links, or this many from the few that are left.
LEAP_TIMES = 12
# However many links and times there are, this many records in a row have made their point.
MAX_HELD = 20_000


class FeedClock:
    def __init__(self) -> None:
        self.time_s: float | None = None
        # Records that were not passed on, for the caller to collect and reset.
        self.late = self.ahead = 0
        # The links heard since the last leap, each with its latest time.
        self._heard_s: dict[str, float] = {}
        self._held: list[LinkRecord] = []
        self._held_times: set[float] = set()
        self._held_links: set[str] = set()
        self._voters = 0

    def admit(self, record: LinkRecord, interval_s: float) -> list[LinkRecord]:
        """The records to pass on. `interval_s` is the longest that a model has."""
        reach_s = REACH_INTERVALS * interval_s
        if self.time_s is not None and -NEW_RUN_S <= record.time_s - self.time_s <= reach_s:
            # The feed goes on where it was, so what lay far from it was wrong.
            self._drop_held(self.time_s)
            self._heard_s[record.link] = record.time_s
            self.time_s = max(self.time_s, record.time_s)
            return [record]
        if self._held and not -reach_s <= record.time_s - self._held[-1].time_s <= NEW_RUN_S:
            self._drop_held(record.time_s if self.time_s is None else self.time_s)
        if not self._held:
            since_s = (self.time_s or 0.0) - reach_s
            self._voters = sum(heard_s >= since_s for heard_s in self._heard_s.values())
        self._held.append(record)
        self._held_times.add(record.time_s)
        self._held_links.add(record.link)
        needed_times = 2 if 2 * len(self._held_links) > self._voters else LEAP_TIMES
        if len(self._held_times) < needed_times and len(self._held) < MAX_HELD:
            return []
        held = sorted(self._take_held(), key=attrgetter("time_s"))
        # Only as far as the middle one, since a wrong date may be among them too.
        believed, later = held[: (len(held) + 1) // 2], held[(len(held) + 1) // 2 :]
        self.time_s, self._heard_s = believed[-1].time_s, {one.link: one.time_s for one in believed}
        return believed + [passed for one in later for passed in self.admit(one, interval_s)]

    def _drop_held(self, now_s: float) -> None:
        for record in self._take_held():
            self.ahead += record.time_s > now_s
            self.late += record.time_s <= now_s

    def _take_held(self) -> list[LinkRecord]:
        held, self._held = self._held, []
        self._held_times.clear()
        self._held_links.clear()
        return held
