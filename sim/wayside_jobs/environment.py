"""What a job's result depends on besides its arguments: the code, the time zone and how tables are read."""

import hashlib
import os
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from wayside_edge import PACKAGES
from wayside_edge.errors import InputError

_TABLE_VARIABLES = ("WAYSIDE_DATE_ORDER", "WAYSIDE_DECIMAL_MARK", "WAYSIDE_ENCODING", "WAYSIDE_SHEET")


@dataclass(frozen=True)
class Surroundings:
    code: str
    # None for one that is not set.
    variables: dict[str, str | None]
    # In winter and in summer.
    utc_offsets_s: tuple[int, int]


def surroundings_here() -> Surroundings:
    _, named, zone = os.path.realpath("/etc/localtime").partition("zoneinfo/")
    variables = {name: os.environ.get(name) for name in _TABLE_VARIABLES}
    variables["TZ"] = os.environ.get("TZ", zone if named else None)
    return Surroundings(code_digest(), variables, (time.timezone, time.altzone))


@contextmanager
def adopted(wanted: Surroundings) -> Iterator[None]:
    """Makes this process, for a while, like the one that sent a job."""
    if wanted.code != code_digest():
        raise InputError("has another version of Wayside: install the same one there, and restart it")
    before = {name: os.environ.get(name) for name in wanted.variables}
    _set_variables(wanted.variables)
    try:
        if (time.timezone, time.altzone) != wanted.utc_offsets_s:
            raise InputError("keeps another time zone: set TZ for this command, as in TZ=Europe/London")
        yield
    finally:
        _set_variables(before)


@cache
def code_digest() -> str:
    """Of the source itself, since a checkout changes without changing its version number."""
    digest = hashlib.sha256()
    for spec in filter(None, map(find_spec, PACKAGES)):
        for path in sorted(Path(str(spec.origin)).parent.rglob("*.py")):
            digest.update(path.name.encode() + hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()


def _set_variables(variables: Mapping[str, str | None]) -> None:
    for name, value in variables.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value
    # Windows has none.
    if hasattr(time, "tzset"):
        time.tzset()
