"""The speed targets. Each benchmark is a function from a work folder to its figures."""

from typing import NamedTuple


class Figure(NamedTuple):
    name: str
    target: str
    measured: str
    met: bool
