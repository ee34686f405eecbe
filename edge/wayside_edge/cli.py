"""The `wayside` command: finds the subcommand, runs it, and turns errors into exit statuses."""

import argparse
import io
import logging
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from typing import NoReturn

from wayside_edge import PACKAGES
from wayside_edge.commands import COMMANDS, GROUPS, Command
from wayside_edge.errors import InputError, needs_extra


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        if message.endswith("required: COMMAND"):
            self.exit(2, self.format_help())
        # The usage would bury the cause under a dozen lines.
        self.exit(2, f"{self.prog}: {message}; see {self.prog} --help\n")


def main(argv: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # The terminal of a bare roadside unit may know only ASCII. A broken output is dealt with later.
        with suppress(OSError):
            sys.stdout.reconfigure(errors="backslashreplace")
    logging.basicConfig(stream=sys.stderr, level=logging.WARNING, format="%(levelname)s %(message)s")
    for package in PACKAGES:
        logging.getLogger(package).setLevel(logging.INFO)
    command = _choose(arguments)
    try:
        return _run(command, arguments[len(command.name.split()) :])
    except InputError as error:
        print(f"wayside {command.name}: {error}", file=sys.stderr)
        return 2
    except BrokenPipeError:
        # The reader, `head` for example, has seen enough. Keep Python's last flush quiet too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except KeyboardInterrupt:
        return 1


def _choose(arguments: list[str]) -> Command:
    commands = list(COMMANDS)
    # A node loads nothing of the other packages, not even what it takes to list their commands.
    for command in commands:
        if arguments[:1] == [command.name]:
            return command
    from importlib import metadata

    for entry_point in metadata.entry_points(group="wayside.commands"):
        commands += entry_point.load()
    parser = _Parser(
        prog="wayside",
        description="Spot traffic incidents from the messages that vehicles broadcast.",
        epilog="example:\n  wayside demo",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"wayside {metadata.version('wayside')}")
    choices = {"": parser.add_subparsers(required=True, metavar="COMMAND")}
    for command in commands:
        group, _, name = command.name.rpartition(" ")
        if group not in choices:
            summary = GROUPS[group]
            choices[group] = (
                choices[""]
                .add_parser(
                    group,
                    help=summary,
                    description=summary,
                    epilog=f"example:\n  {command.example}",
                    formatter_class=argparse.RawDescriptionHelpFormatter,
                )
                .add_subparsers(required=True, metavar="COMMAND")
            )
        choices[group].add_parser(name, help=command.summary).set_defaults(command=command)
    words = 2 if arguments and arguments[0] in GROUPS else 1
    chosen: Command = parser.parse_args(arguments[:words]).command
    return chosen


def _run(command: Command, arguments: list[str]) -> int:
    parser = _Parser(
        prog=f"wayside {command.name}",
        description=command.summary,
        epilog=f"example:\n  {command.example}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    try:
        module = import_module(command.module)
        module.add_arguments(parser)
        module.run(parser.parse_args(arguments))
    except ModuleNotFoundError as error:
        if command.extra is None:
            raise
        raise InputError(needs_extra(command.extra, error)) from error
    return 0
