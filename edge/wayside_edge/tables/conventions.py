"""Questions that one cell cannot answer, such as day or month first, but that its file often can."""

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from wayside_edge.errors import InputError


class AmbiguousCellError(Exception):
    """Neither the file nor the user says how to read this cell."""


@dataclass(frozen=True)
class Convention:
    # The environment variable with which the user settles it, for every command alike.
    variable: str
    choices: tuple[str, ...]
    # The choices under which a cell makes sense. Empty if the cell says nothing on the matter.
    fitting: Callable[[str], set[str]]

    def settle(self, blocks: Iterable[Iterable[str]]) -> set[str]:
        """The user's choice, or else the choices that fit the cells. Reads no further than it must.

        Empty if the cells contradict each other.
        """
        if stated := os.environ.get(self.variable):
            if stated.lower() not in self.choices:
                raise InputError(f"{self.variable}={stated}: must be one of {', '.join(self.choices)}")
            return {stated.lower()}
        left = set(self.choices)
        for block in blocks:
            for cell in dict.fromkeys(block):
                left &= self.fitting(cell) or left
            if len(left) < 2:
                break
        return left
