"""What the user knows about a table that the file itself may not say, and the flags that say it."""

import argparse
import os
from dataclasses import dataclass
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from wayside_edge.errors import InputError

DATE_ORDERS = ("dmy", "mdy", "ymd")
DECIMAL_MARKS = ("point", "comma")
# What a number beside a date may count since midnight. Two more spell the clock without its colons.
CLOCK_STEPS_S = {"h": 3600, "30min": 1800, "15min": 900, "10min": 600, "5min": 300, "min": 60, "s": 1}
CLOCK_UNITS = (*CLOCK_STEPS_S, "hhmm", "hhmmss")


@dataclass(frozen=True, kw_only=True)
class TableOptions:
    # The IANA zone of times without an offset. None is the machine's.
    zone: str | None = None
    # Where one of these six is None, the environment variable WAYSIDE_<its name> is asked.
    column: str | None = None
    clock_unit: str | None = None
    date_order: str | None = None
    decimal_mark: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    # The names of the first columns of a file that has no header.
    header: tuple[str, ...] = ()
    # Further cells that stand for no value in a column of numbers, such as -1.
    missing: tuple[str, ...] = ()
    # The order in which the file's publisher writes dates, for when nothing else tells.
    usual_date_order: str | None = None
    # Whether messages should name flags rather than environment variables.
    has_flags: bool = False

    def __post_init__(self) -> None:
        if self.zone is not None:
            try:
                ZoneInfo(self.zone)
            except (ZoneInfoNotFoundError, ValueError, OSError) as error:
                raise InputError(
                    f"{self.zone!r} is not a known time zone: give an IANA name such as Europe/London, or UTC"
                ) from error

    def stated(self, option: str) -> str | None:
        return getattr(self, option) or os.environ.get(_variable(option)) or None

    def column_names(self) -> list[tuple[str, str]]:
        """Wayside's name and the table's, for each column that the user has named."""
        pairs = [part.partition("=") for part in comma_separated(self.stated("column") or "") if part]
        for ours, equals, _ in pairs:
            if not (ours and equals):
                raise InputError(f"{self.setting('column')}: {ours!r} must be a pair, such as time=Zeit")
        return [(ours.strip(), theirs.strip()) for ours, _, theirs in pairs]

    def setting(self, option: str) -> str:
        """What the user calls an option: its flag, or its environment variable."""
        return f"--{option.replace('_', '-')}" if self.has_flags else _variable(option)


NO_OPTIONS = TableOptions()


def _variable(option: str) -> str:
    return "TZ" if option == "zone" else f"WAYSIDE_{option.upper()}"


def comma_separated(text: str) -> list[str]:
    return [part.strip() for part in text.split(",")]


def add_table_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("how the tables are written").add_argument
    add(
        "--column",
        action="append",
        metavar="NAME=YOURS,...",
        help="say which column is which, as in time=Zeit,speed_kmh=v; give an unnamed one's number, "
        "or nothing to ignore NAME",
    )
    add("--clock-unit", choices=CLOCK_UNITS, help="what numbers beside a date count, if they do not tell")
    add("--zone", help="time zone of times without an offset, such as Europe/London (default: the machine's)")
    add(
        "--date-order", choices=DATE_ORDERS, help="for dates such as 03/02/2026, where the file does not tell"
    )
    add(
        "--decimal-mark",
        choices=DECIMAL_MARKS,
        help="for numbers such as 1.830, where the file does not tell",
    )
    add("--encoding", help="code page of text that is not Unicode, such as cp1251")
    add("--sheet", help="the sheet of a workbook (default: the one that has the columns)")
    add("--header", type=comma_separated, metavar="NAME,...", help="column names for files without a header")
    add(
        "--missing",
        type=comma_separated,
        action="extend",
        metavar="CELL,...",
        help="cells that stand for no value, as in --missing=-1,9999",
    )


def table_options_from(args: argparse.Namespace) -> TableOptions:
    return TableOptions(
        column=",".join(args.column or ()) or None,
        clock_unit=args.clock_unit,
        zone=args.zone,
        date_order=args.date_order,
        decimal_mark=args.decimal_mark,
        encoding=args.encoding,
        sheet=args.sheet,
        header=tuple(args.header or ()),
        missing=tuple(args.missing or ()),
        has_flags=True,
    )
