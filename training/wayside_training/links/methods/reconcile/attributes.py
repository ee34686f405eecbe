"""The table that puts links into groups: a column `link`, and one for each attribute."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from wayside_edge.detectors.links.methods.reconcile.hierarchy import Attributes
from wayside_edge.errors import InputError
from wayside_tools.files.link_data import LinkFormat
from wayside_tools.files.link_data.columns import (
    LIKELY_LINK_NAMES,
    LINK_NAMES,
    known_columns,
    link_id,
)
from wayside_tools.files.link_data.units import KNOWN_QUANTITIES
from wayside_tools.files.tables import Column, Header, Kind, open_table
from wayside_tools.files.tables.headers import CLOCK_NAMES, DATE_NAMES, TIME_NAMES

log = logging.getLogger(__name__)

# Every pair is a level: eight attributes make up to 37.
MAX_ATTRIBUTES = 8
_LINK = Column("link", Kind.TEXT, aliases=(*LINK_NAMES, *LIKELY_LINK_NAMES))


@dataclass(frozen=True)
class AttributeTable:
    # For messages.
    source: str
    # By attribute, then by link.
    values: dict[str, dict[str, str]]

    def of(self, links: Sequence[str]) -> Attributes:
        for name, known in self.values.items():
            if lacking := [link for link in links if not known.get(link)]:
                cause = f"its {name} is empty" if lacking[0] in known else "it has no row"
                others = f", nor are {len(lacking) - 1:,} more" if len(lacking) > 1 else ""
                raise InputError(f"{self.source}: the link {lacking[0]!r} is in no group ({cause}){others}")
        return {name: [known[link] for link in links] for name, known in self.values.items()}


def read_attributes(path: Path, wanted: Sequence[str] = ()) -> AttributeTable:
    """The `wanted` columns, or else all. In link data, all that stay the same for each link."""
    with open_table(path, [_LINK, *(Column(name, Kind.TEXT) for name in wanted)]) as table:
        header = table.header
        # Only measurements can be expected to change from row to row.
        lenient = not wanted and header.find(*TIME_NAMES, *DATE_NAMES, *CLOCK_NAMES) is not None
        names = [header.find(name) or name for name in wanted] or _other_columns(header, lenient)
        values: dict[str, dict[str, str]] = {name: {} for name in names}
        for chunk in table.chunks([_LINK, *(Column(name, Kind.TEXT) for name in values)]):
            links = list(map(link_id, chunk.texts["link"]))
            for name, known in list(values.items()):
                cells = zip(links, chunk.texts[name].tolist(), strict=True)
                for index, (link, value) in enumerate(cells):
                    if link and known.setdefault(link, value) != value:
                        conflict = (
                            f"{path}, {chunk.place(index)}: the link {link!r} has the {name} {value!r} here "
                            f"and {known[link]!r} earlier"
                        )
                        if not lenient:
                            raise InputError(conflict)
                        if not any(quantity.is_in(name) for quantity in KNOWN_QUANTITIES):
                            log.warning("%s, so links are not grouped by that column", conflict)
                        del values[name]
                        break
    values = {name: known for name, known in values.items() if wanted or any(known.values())}
    if not values:
        raise InputError(f"{path}: has no values to group links by, such as a region; {header.describe()}")
    if len(values) > MAX_ATTRIBUTES:
        raise InputError(
            f"{path}: has {len(values)} attributes: choose at most {MAX_ATTRIBUTES} with --group-by"
        )
    tidied = {
        _one_line(name): {link: _one_line(value) for link, value in known.items()}
        for name, known in values.items()
    }
    return AttributeTable(str(path), tidied)


def _other_columns(header: Header, is_link_data: bool) -> list[str]:
    taken = {header.find(*_LINK.aliases), ""}
    if is_link_data:
        measures = (column.name for column in known_columns(LinkFormat()))
        taken |= {header.find(name) for name in (*measures, *TIME_NAMES, *DATE_NAMES, *CLOCK_NAMES)}
    return [name for name in map(str.strip, header.names) if name not in taken]


def _one_line(text: str) -> str:
    """It becomes part of an alert's sentence, where control characters would act on a terminal."""
    return "".join(filter(str.isprintable, " ".join(text.split())))
