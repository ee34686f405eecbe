"""Questions that one cell cannot answer, such as day or month first, but that its file often can."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from wayside_edge.errors import InputError
from wayside_tools.files.tables.options import TableOptions


class AmbiguousCellError(Exception):
    """Neither the file nor the user says how to read this cell. `{setting}` stands for the remedy."""

    def __init__(self, option: str, cause: str) -> None:
        super().__init__(cause)
        self.option = option


@dataclass(frozen=True)
class Convention:
    # The field of TableOptions with which the user settles it.
    option: str
    choices: tuple[str, ...]
    # The choices under which a cell makes sense. Empty if the cell says nothing on the matter.
    fitting: Callable[[str], set[str]]

    def settle(self, blocks: Iterable[Iterable[str]], options: TableOptions) -> set[str]:
        """The user's choice, or else the choices that fit the cells. Reads no further than it must.

        Empty if the cells contradict each other.
        """
        if stated := options.stated(self.option):
            if stated.lower() not in self.choices:
                choices = ", ".join(self.choices)
                raise InputError(f"{options.setting(self.option)}={stated}: must be one of {choices}")
            return {stated.lower()}
        left = set(self.choices)
        for block in blocks:
            for cell in dict.fromkeys(block):
                left &= self.fitting(cell) or left
            if len(left) < 2:
                break
        return left
