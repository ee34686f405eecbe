"""Which cases get a plot when there are too many."""

from collections.abc import Sequence
from itertools import zip_longest
from typing import TypeVar

Case = TypeVar("Case")


def take_in_turn(queues: Sequence[Sequence[Case]], limit: int) -> list[Case]:
    """The first of each queue, then the second of each, so that no queue crowds out the others."""
    rounds = zip_longest(*(queue[:limit] for queue in queues))
    return [case for cases in rounds for case in cases if case is not None][:limit]
