"""Measures the node against its speed targets, on Linux. The status is 1 if one is missed.

python -m benchmarks.speed [rates replay ...]
"""

import argparse
import compileall
import sys
from pathlib import Path

from benchmarks.targets import Figure, load, memory, rates, replay, scaling, start

import wayside_edge
from wayside_edge.errors import InputError
from wayside_training.text_tables import format_table

BENCHMARKS = {
    benchmark.__name__: benchmark
    for benchmark in (rates.rates, replay.replay, load.load, memory.memory, start.start, scaling.scaling)
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"{', '.join(BENCHMARKS)} (default: all)")
    parser.add_argument("--work", type=Path, default=Path("work/bench"), help="for traffic and node state")
    args = parser.parse_args()
    if unknown := set(args.names) - set(BENCHMARKS):
        parser.error(f"no benchmark is named {min(unknown)}: choose from {', '.join(BENCHMARKS)}")
    # As pip does when it installs. Under PYTHONDONTWRITEBYTECODE a checkout would compile at every start.
    compileall.compile_dir(Path(wayside_edge.__file__).parent, quiet=2)
    figures: list[Figure] = []
    try:
        args.work.mkdir(parents=True, exist_ok=True)
        for name in args.names or BENCHMARKS:
            for figure in BENCHMARKS[name](args.work):
                print(f"{figure.name}: {figure.measured}", file=sys.stderr)
                figures.append(figure)
    except InputError as error:
        parser.error(str(error))
    rows = [
        (figure.name, figure.target, figure.measured, "yes" if figure.met else "no") for figure in figures
    ]
    print(format_table(("What", "Target", "Measured", "Met"), rows))
    return int(not all(figure.met for figure in figures))


if __name__ == "__main__":
    sys.exit(main())
