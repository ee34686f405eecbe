"""A context and its occurrences, as callers give them."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from wayside_edge.errors import InputError

# A name becomes part of a sentence in an alert.
MAX_NAME_CHARS = 80


@dataclass(frozen=True)
class Occurrence:
    """A time without a zone is on the wall clock of the links."""

    start: datetime
    # The first moment after it, so a whole day ends at the next midnight.
    end: datetime | None = None
    # The moment that traffic is timed by, such as Christmas Day within the holidays.
    reference: datetime | None = None


@dataclass(frozen=True)
class Context:
    """Occurrences that are expected to change traffic in the same way."""

    name: str
    occurrences: Sequence[Occurrence]

    def __post_init__(self) -> None:
        if not self.name.strip():
            raise InputError("a context needs a name")

    @property
    def label(self) -> str:
        """The name as one short line."""
        words = " ".join(self.name.split())
        # Control characters would act on a terminal.
        return "".join(char for char in words if unicodedata.category(char) != "Cc")[:MAX_NAME_CHARS]
