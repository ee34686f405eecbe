"""A document's fields by the standards' names, however a tool has nested and spelled them."""

import re
from collections import deque
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice
from typing import Any, Self

# Several times the largest CAM, BSM or DENM. It bounds the work that one payload can cause.
_MAX_VALUES = 4000
_MAX_NAME_CHARS = 100


def walk(document: Any) -> Iterator[tuple[str, Any]]:
    """Each value with its key, outermost first. A list's items have the list's key."""
    waiting: deque[tuple[str, Any]] = deque([("", document)])
    room = _MAX_VALUES
    while waiting:
        key, value = waiting.popleft()
        yield key, value
        if type(value) in (dict, list) and room > 0:
            inner = value.items() if type(value) is dict else ((key, item) for item in value)
            waiting.extend(islice(inner, room))
            room -= len(value)


@lru_cache(maxsize=1024)
def plain_name(key: str) -> str:
    """The same for each spelling of a name.

    >>> {plain_name(key) for key in ("stationID", "station_id", "its.stationId", "its_its_stationId")}
    {'stationid'}
    """
    # Wireshark puts the protocol before a name, and the kind of field after it.
    if "." in key or key.startswith("its_"):
        key = re.split("[._]", key.removesuffix("_element").removesuffix("_tree"))[-1]
    return re.sub("[ _-]", "", key).lower().removesuffix("container")


class Fields:
    """The outermost value of each plain name."""

    def __init__(self, document: Any) -> None:
        self.document = document
        self.values: dict[str, Any] = {}
        # The outermost list of objects.
        self.objects: list[Any] = []
        for key, value in walk(document):
            self.values.setdefault(plain_name(key[-_MAX_NAME_CHARS:]), value)
            if type(value) is list and not self.objects and value and type(value[0]) is dict:
                self.objects = value

    def __contains__(self, name: str) -> bool:
        return name in self.values

    def get(self, *names: str) -> Any:
        return next((self.values[name] for name in names if name in self.values), None)

    def scalar(self, *names: str) -> Any:
        """Flat forms list the values of a name that recurs, and some tools put each in an object."""
        value = self.get(*names)
        value = value[0] if type(value) is list and value else value
        return value["value"] if type(value) is dict and "value" in value else value

    def within(self, *names: str) -> Self:
        """The fields of one container. In a flat form, which has none, they are all of them."""
        part = self.get(*names)
        return type(self)(part) if type(part) is dict else self
