"""Checked access to one table of a TOML file, with messages that name the file, the place and the cause."""

import difflib
import logging
from collections.abc import Collection
from typing import Any, NoReturn, TypeGuard

from wayside_edge.errors import InputError

log = logging.getLogger(__name__)

# High enough that `lane_width` is not taken for `lanes`, low enough that `nmae` is taken for `name`.
MIN_TYPO_SIMILARITY = 0.75
# Enough of a value to find it in the file.
MAX_VALUE_SHOWN_CHARS = 60
# A file of format 1 may have a note of its own under a key that resembles one of these, and must still open.
_ADDED_KEYS = frozenset(
    {
        "sensitivity",
        "zones",
        "neighbours",
        "fleets",
        "tim",
        "daily_queues",
        "label",
        "marker_posts",
        "marker_unit",
        "sumo_origin",
    }
)


class Section:
    """A getter without a default requires its key."""

    def __init__(self, table: dict[str, Any], place: str, keys: Collection[str]) -> None:
        self._table = table
        self.place = place
        for key in table:
            if key in keys:
                continue
            near = difflib.get_close_matches(key.lower(), keys, n=1, cutoff=MIN_TYPO_SIMILARITY)
            hint = f": did you mean {near[0]}?" if near else ""
            if near and near[0] not in _ADDED_KEYS:
                self.fail(f"unknown key {key!r}{hint}")
            # It may be the user's own note, or meant for a later version.
            log.warning("%s: unknown key %r is ignored%s", place, key, hint)

    def __contains__(self, key: str) -> bool:
        return key in self._table

    def fail(self, cause: str) -> NoReturn:
        raise InputError(f"{self.place}: {cause}")

    def text(self, key: str) -> str:
        value = self._get(key, None)
        if not isinstance(value, str):
            self.fail(f"{key} must be text in quotes, not {show(value)}")
        if not value.strip():
            self.fail(f"{key} is empty")
        return value

    def texts(self, key: str) -> tuple[str, ...]:
        """One text, or a list of them."""
        values = self._get(key, None)
        if isinstance(values, list) and values and all(isinstance(one, str) and one for one in values):
            return tuple(values)
        return (self.text(key),)

    def choice(self, key: str, choices: Collection[str]) -> str:
        value = self.text(key)
        if value not in choices:
            self.fail(f"{key} must be one of {', '.join(choices)}, not {show(value)}")
        return value

    def switch(self, key: str) -> bool:
        """False unless it is given."""
        value = self._get(key, False)
        if not isinstance(value, bool):
            self.fail(f"{key} must be true or false, without quotes, not {show(value)}")
        return value

    def table(self, key: str) -> dict[str, Any]:
        value = self._get(key, None)
        if not isinstance(value, dict):
            self.fail(f"{key} must be a section headed [{key}], not {show(value)}")
        return value

    def number(self, key: str, limits: tuple[float, float], default: float | None = None) -> float:
        value = self._get(key, default)
        if not is_number(value) or not limits[0] <= value <= limits[1]:
            hint = " (leave out the quotes)" if isinstance(value, str) else ""
            span = f"from {limits[0]:.10g} to {limits[1]:.10g}"
            self.fail(f"{key} must be a number {span}, not {show(value)}{hint}")
        return float(value)

    def whole_number(self, key: str, limits: tuple[int, int]) -> int:
        value = self.number(key, limits)
        if not value.is_integer():
            self.fail(f"{key} must be a whole number, not {value}")
        return int(value)

    def items(self, key: str, example: str, default: list[Any] | None = None) -> list[Any]:
        value = self._get(key, default)
        if not isinstance(value, list):
            self.fail(f"{key} must be a list such as {example}, not {show(value)}")
        return value

    def _get(self, key: str, default: object) -> object:
        value = self._table.get(key, default)
        if value is None:
            self.fail(f"the key {key} is missing")
        return value


def is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, int | float) and not isinstance(value, bool)


def show(value: object) -> str:
    text = repr(value)
    return text if len(text) <= MAX_VALUE_SHOWN_CHARS else f"{text[:MAX_VALUE_SHOWN_CHARS]}..."
