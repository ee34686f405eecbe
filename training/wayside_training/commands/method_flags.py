"""The flags of link methods. A method's module is imported only if the command line names it."""

import argparse
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

from wayside_edge.detectors.links.detector import LINK_METHODS
from wayside_edge.errors import InputError
from wayside_training.links.fitting import method_module


def add_method_flags(parser: argparse.ArgumentParser) -> None:
    """Argparse sorts out all flags before it reads any argument, so they are added just before it parses."""
    # Another method's flag must not pass as the short form of one that is here.
    parser.allow_abbrev = False

    def parse_args(arguments: Sequence[str]) -> argparse.Namespace:
        named = [word for word in dict.fromkeys(arguments) if word in LINK_METHODS]
        if named:
            # Methods that have the same flag share it.
            group = parser.add_argument_group(
                f"options of {', '.join(named)}",
                argument_default=argparse.SUPPRESS,
                conflict_handler="resolve",
            )
            for method in named:
                method_module(method).add_arguments(group)
        args, unknown = parser.parse_known_args(arguments)
        if unknown:
            raise InputError(
                f"{unknown[0]} is not an option of this command or of the chosen methods; "
                "`wayside link fit METHOD --help` lists a method's options"
            )
        args.named_methods = named
        return args

    parser.parse_args = parse_args  # type: ignore[method-assign, assignment]


def method_options(args: argparse.Namespace, methods: Sequence[str]) -> dict[str, dict[str, Any]]:
    """For each method, the flags that were given, as keywords."""
    given = {
        method: {
            field.name: value
            for field in fields(method_module(method).Options)
            if (value := getattr(args, field.name, None)) is not None
        }
        for method in args.named_methods
    }
    # A method's name may have been only a file's, as in --out snd.
    taken = {name for method in methods for name in given[method]}
    if stray := [name for options in given.values() for name in options if name not in taken]:
        raise InputError(f"--{stray[0].replace('_', '-')} is not an option of the chosen methods")
    for method in methods:
        # A wrong value is found out before the data is read.
        method_module(method).Options(**given[method])
    return {method: given[method] for method in methods}
