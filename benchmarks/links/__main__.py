"""Runs the link methods on real data, split by time, and prints the figures as Markdown.

python -m benchmarks.links DATA_FOLDER [NAME...]
"""

import argparse
import logging
import re
import sys
from importlib import import_module
from pathlib import Path

from wayside_edge.errors import InputError

# Read, not imported, so that one benchmark runs without the libraries of the others.
BENCHMARKS = sorted(
    path.stem
    for path in Path(__file__).parent.glob("*.py")
    if re.search(r"^def measure_all\(", path.read_text(encoding="utf-8"), re.MULTILINE)
)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.links", description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, metavar="DATA_FOLDER", help="holds a folder for each data set")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"{', '.join(BENCHMARKS)} (default: all)")
    args = parser.parse_args()
    if unknown := set(args.names) - set(BENCHMARKS):
        parser.error(f"no benchmark is named {min(unknown)}: choose from {', '.join(BENCHMARKS)}")
    if not args.folder.is_dir():
        parser.error(f"{args.folder}: no such folder")
    logging.basicConfig(format="%(levelname)s %(message)s")
    status = 0
    for name in args.names or BENCHMARKS:
        try:
            text = import_module(f"benchmarks.links.{name}").measure_all(args.folder)
        except InputError as error:
            # One missing data set does not hold up the others.
            print(f"{name}: {error}", file=sys.stderr)
            status = 2
        else:
            print(f"## {name}\n\n{text.strip()}\n", flush=True)
    return status


if __name__ == "__main__":
    sys.exit(main())
