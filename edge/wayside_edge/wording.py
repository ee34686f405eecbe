"""Pieces of the sentences that commands print."""

from collections.abc import Sequence

# Enough to see what the names have in common, on a line or two.
_MAX_NAMED = 10


def counted(count: int, noun: str) -> str:
    """
    >>> counted(4210, "message"), counted(1, "road")
    ('4,210 messages', '1 road')
    """
    return f"{count:,} {noun}{'s' * (count != 1)}"


def short_list(names: Sequence[str]) -> str:
    """The first few in quotes, and the number of the others."""
    more = f" and {len(names) - _MAX_NAMED:,} more" if len(names) > _MAX_NAMED else ""
    return ", ".join(map(repr, names[:_MAX_NAMED])) + more


def without_controls(text: str) -> str:
    """A line break or an escape code in outside text must not act on the terminal."""
    return "".join(char if char.isprintable() else " " for char in text)
