"""Every alert that was heard, with what operators did about it."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from math import inf
from typing import Any

from wayside_tools.dashboard.alert_record import AlertRecord
from wayside_tools.dashboard.messages import AlertMessage
from wayside_tools.dashboard.storage.database import Database, Statement

DEFAULT_KEEP_DAYS = 365
# Of unmarked alerts, so that a node which floods cannot fill the disk: about 1 GB.
MAX_UNMARKED = 250_000
# An export lets other work at the file between batches.
_BATCH = 200
_KEPT_FIELDS = (
    *("heard_s", "phase", "verdict", "corrected_kind"),
    *("acknowledged_s", "acknowledged_cause", "roadworks"),
)
_COLUMNS = (*_KEPT_FIELDS, "since_s", "cause", "located", "linked", "words")
_SELECT = f"SELECT site, json, {', '.join(_KEPT_FIELDS)} FROM alerts CROSS JOIN messages USING (site, key)"
_UPSERT = (
    f"INSERT INTO alerts (site, key, {', '.join(_COLUMNS)}) VALUES (?, ?{', ?' * len(_COLUMNS)}) "
    f"ON CONFLICT (site, key) DO UPDATE SET {', '.join(f'{name} = excluded.{name}' for name in _COLUMNS)}"
)
_OVER = "verdict IS NULL AND phase IN ('lapsed', 'ended')"


@dataclass(frozen=True)
class Search:
    """Empty fields match everything."""

    # Each word must be in the alert's id, site, place, cause or evidence, in any case.
    text: str = ""
    sites: tuple[str, ...] = ()
    cause: str = ""
    # "right", "wrong" or "unmarked".
    verdict: str = ""
    # When it opened.
    from_s: float = -inf
    to_s: float = inf

    def where(self) -> tuple[str, list[Any]]:
        tests: list[tuple[str, list[Any]]] = [("since_s BETWEEN ? AND ?", [self.from_s, self.to_s])]
        tests += [("instr(words, ?)", [word]) for word in self.text.casefold().split()]
        if len(self.sites) == 1:
            tests.append(("site = ?", list(self.sites)))
        elif self.sites:
            # The plus keeps SQLite to the index by time. With the one by site it would sort every alert.
            tests.append((f"+site IN ({', '.join('?' * len(self.sites))})", list(self.sites)))
        if self.cause:
            tests.append(("cause = ?", [self.cause]))
        if self.verdict:
            tests.append(("verdict IS ?", [None if self.verdict == "unmarked" else self.verdict]))
        return " AND ".join(sql for sql, _ in tests), [value for _, values in tests for value in values]


class History:
    """Reading raises StorageFailed."""

    def __init__(self, database: Database, keep_days: float = DEFAULT_KEEP_DAYS) -> None:
        self._database, self.keep_days = database, keep_days

    def get(self, site: str, key: str) -> AlertRecord | None:
        return next(iter(self._select("site = ? AND key = ?", site, key)), None)

    def latest(self, site: str, alert_id: str) -> AlertRecord | None:
        # Its keys are the id, "@" and a time, and "A" follows "@".
        found = self._select("site = ? AND key BETWEEN ? AND ?", site, f"{alert_id}@", f"{alert_id}A")
        return max(
            (one for one in found if one.last.id == alert_id), key=lambda one: one.since_s, default=None
        )

    def open_alerts(self) -> list[AlertRecord]:
        return self._select("phase IN ('open', 'unsure')")

    def newest(self, search: Search, most: int, skip: int = 0) -> list[AlertRecord]:
        where, values = search.where()
        return self._select(f"{where} ORDER BY since_s DESC LIMIT ? OFFSET ?", *values, most, skip)

    def oldest_first(self, search: Search) -> Iterator[AlertRecord]:
        where, (from_s, *values) = search.where()
        sql = f"{where} AND (since_s, site, key) > (?, ?, ?) ORDER BY since_s, site, key LIMIT {_BATCH}"
        after = (from_s, "", "")
        while batch := self._select(sql, after[0], *values, *after):
            yield from batch
            after = (batch[-1].since_s, batch[-1].site, batch[-1].key)

    def mark_counts(self, site: str) -> dict[str, int]:
        """How many alerts each of a site's exports for training holds, and how many have no mark yet."""
        [counts] = self._database.read(
            "SELECT total(verdict IS 'right' AND located), total(verdict IS 'right' AND linked), "
            "total(verdict IS NULL) FROM alerts WHERE site = ?",
            [site],
        )
        return dict(zip(("road_events", "link_events", "unmarked"), map(int, counts), strict=True))

    def sites(self) -> list[str]:
        return [site for (site,) in self._database.read("SELECT DISTINCT site FROM alerts ORDER BY site")]

    def expire(self, now_s: float) -> None:
        """Marked alerts are labels for training, and stay."""
        beyond = "SELECT heard_s FROM alerts WHERE verdict IS NULL ORDER BY heard_s DESC LIMIT 1 OFFSET ?"
        self._database.write_when_possible(
            (f"DELETE FROM alerts WHERE {_OVER} AND heard_s < ?", [now_s - self.keep_days * 86_400]),
            (f"DELETE FROM alerts WHERE {_OVER} AND heard_s <= ({beyond})", [MAX_UNMARKED]),
        )

    def _select(self, where: str, *values: Any) -> list[AlertRecord]:
        return [
            AlertRecord(
                site,
                [AlertMessage(**message) for message in json.loads(messages)],
                **dict(zip(_KEPT_FIELDS, kept, strict=True)),
            )
            for site, messages, *kept in self._database.read(f"{_SELECT} WHERE {where}", values)
        ]


def save(record: AlertRecord) -> list[Statement]:
    shown = record.shown
    texts = (shown.id, record.site, shown.road, record.place, record.title, shown.evidence, *record.links)
    words = " ".join((*texts, "roadworks" if record.roadworks else "")).casefold()
    summary = (record.since_s, shown.cause, shown.located, bool(record.links), words)
    messages = json.dumps([message.as_dict() for message in record.messages], separators=(",", ":"))
    return [
        (_UPSERT, (record.site, record.key, *(getattr(record, name) for name in _KEPT_FIELDS), *summary)),
        ("INSERT OR REPLACE INTO messages VALUES (?, ?, ?)", (record.site, record.key, messages)),
    ]
