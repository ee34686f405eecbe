"""How a user's link data is written, and the flags that say so."""

import argparse
from collections.abc import Collection
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Self

from wayside_edge.errors import InputError
from wayside_edge.models.link_bundle import LinkBundle
from wayside_tools.files.link_data.units import KNOWN_QUANTITIES
from wayside_tools.files.tables.options import (
    TableOptions,
    add_table_arguments,
    comma_separated,
    table_options_from,
)

_WORDS = tuple(quantity.word for quantity in KNOWN_QUANTITIES)


@dataclass(frozen=True, kw_only=True)
class LinkFormat(TableOptions):
    """Each field has the flag of its name. What is left open is taken from each file's header."""

    time_column: str | None = None
    date_column: str | None = None
    # Whether a time is its interval's end, and not its start.
    end_times: bool = False
    # Their cells, joined with "/", are the link's id.
    link_columns: tuple[str, ...] = ()
    # The id for files without a link column, in place of the file's name.
    link_name: str | None = None
    # A table of each link's length, for travel times.
    link_lengths: Path | None = None
    # An empty name leaves a quantity out.
    flow_column: str | None = None
    flow_unit: str | None = None
    speed_column: str | None = None
    speed_unit: str | None = None
    density_column: str | None = None
    density_unit: str | None = None
    occupancy_column: str | None = None
    occupancy_unit: str | None = None
    # Names or patterns of columns that are each a link of their own, all of one quantity.
    series_columns: tuple[str, ...] = ()
    series_quantity: str = "flow"
    # Other numbers to keep in the panel under these names: weather, labels.
    further_columns: tuple[str, ...] = ()
    keep_stuck: bool = False
    # No flag: the links of the model that the data is for.
    fitted_links: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        choices = {f"{q.word}_unit": tuple(q.units) for q in KNOWN_QUANTITIES} | {"series_quantity": _WORDS}
        for option, allowed in choices.items():
            if (chosen := getattr(self, option)) not in (None, *allowed):
                raise InputError(f"{option} is {chosen!r}, but must be one of {', '.join(allowed)}")

    def for_bundles(self, bundles: Collection[LinkBundle]) -> Self:
        """For data that these models are to judge: their links, and their zone unless one is given."""
        zone = self.zone or next((bundle.zone for bundle in bundles if bundle.zone), None)
        links = tuple(link for bundle in bundles for link in bundle.fitted.links)
        return replace(self, zone=zone, fitted_links=links)


def add_format_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("columns and units of link data, where the header does not tell")
    add = group.add_argument

    def add_names(flag: str, description: str) -> None:
        add(flag, type=comma_separated, action="extend", metavar="NAME,...", help=description)

    add("--time-column", metavar="NAME", help="the time, or the time of day if there is a date column")
    add("--date-column", metavar="NAME", help="the date, if it is in a column of its own")
    add("--end-times", action="store_true", help="a time marks the end of its interval, not the start")
    add_names("--link-columns", "the column that names the link, or several whose cells are joined with /")
    add(
        "--link-name", metavar="ID", help="the link of files without a link column (default: the file's name)"
    )
    add("--link-lengths", type=Path, metavar="FILE", help="a table of link and length_m, for travel times")
    for quantity in KNOWN_QUANTITIES:
        word = quantity.word
        add(f"--{word}-column", metavar="NAME", help=f"the column that holds {word}; '' for none")
        counts = "; count is vehicles in each interval" if "count" in quantity.units else ""
        add(f"--{word}-unit", choices=quantity.units, help=f"its unit{counts}")
    add_names("--series-columns", "columns that are each a link of their own; * stands for any text")
    add("--series-quantity", choices=_WORDS, default="flow", help="what those columns hold (default: flow)")
    add_names("--further-columns", "other columns of numbers to keep, such as weather")
    add("--keep-stuck", action="store_true", help="keep the values of sensors that seem stuck")
    add_table_arguments(parser)


def format_from(args: argparse.Namespace) -> LinkFormat:
    fields = asdict(table_options_from(args))
    for name in LinkFormat.__dataclass_fields__.keys() - fields.keys() - {"fitted_links"}:
        value = getattr(args, name)
        if value is not None:
            fields[name] = tuple(value) if isinstance(value, list) else value
    return LinkFormat(**fields)
