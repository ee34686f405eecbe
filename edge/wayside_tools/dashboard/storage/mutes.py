"""Stretches of road on which an operator has silenced alerts for a while."""

import json
import secrets
from collections.abc import Sequence
from typing import NamedTuple

from wayside_tools.dashboard.storage.database import Database, StorageFailed

# A mute that is forgotten must run out. Longer works belong in the roadworks feed.
MAX_MINUTES = 24 * 60
MAX_MUTES = 200


class Stretch(NamedTuple):
    site: str
    road: str
    start_m: float
    end_m: float


class Mute(NamedTuple):
    id: str
    # By the dashboard's clock, and not the nodes'.
    until_s: float
    label: str
    # One for each site that it crosses.
    stretches: list[Stretch]


class Mutes:
    """Changes raise StorageFailed."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._mutes = [
            Mute(mute_id, until_s, label, [Stretch(*one) for one in json.loads(stretches)])
            for mute_id, until_s, label, stretches in database.read("SELECT * FROM mutes")
        ]

    def current(self, now_s: float) -> list[Mute]:
        return [mute for mute in self._mutes if mute.until_s > now_s]

    def covers(self, site: str, road: str, position_m: float, now_s: float) -> bool:
        return any(
            (one.site, one.road) == (site, road) and one.start_m <= position_m <= one.end_m
            for mute in self.current(now_s)
            for one in mute.stretches
        )

    def add(self, stretches: Sequence[Stretch], label: str, minutes: float, now_s: float) -> None:
        if len(self.current(now_s)) >= MAX_MUTES:
            raise StorageFailed(f"there are {MAX_MUTES} mutes already")
        mute = Mute(secrets.token_hex(8), now_s + 60 * minutes, label, list(stretches))
        self._database.write(
            ("DELETE FROM mutes WHERE until_s <= ?", [now_s]),
            ("INSERT INTO mutes VALUES (?, ?, ?, ?)", (*mute[:3], json.dumps(mute.stretches))),
        )
        self._mutes = [*self.current(now_s), mute]

    def lift(self, mute_id: str) -> None:
        self._database.write(("DELETE FROM mutes WHERE id = ?", [mute_id]))
        self._mutes = [mute for mute in self._mutes if mute.id != mute_id]
