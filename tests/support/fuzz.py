"""Coverage-guided fuzzing of one decoder with atheris, which the suite does not need.

PYTHONPATH=tests python -m support.fuzz message -max_total_time=60

The names are those in decoders.py, and the other options are libFuzzer's. A fault is saved as crash-*.
"""

import logging
import sys
import warnings

import atheris

with atheris.instrument_imports(include=["wayside_edge"]):
    from support.decoders import DECODERS, FOLDER


def main():
    if len(sys.argv) < 2 or sys.argv[1] not in DECODERS:
        sys.exit(f"name one of: {', '.join(DECODERS)}")
    check, samples = DECODERS[sys.argv[1]]
    (corpus := FOLDER / "corpus").mkdir()
    for number, sample in enumerate(samples()):
        (corpus / str(number)).write_bytes(sample)
    logging.disable()
    warnings.simplefilter("error", RuntimeWarning)
    atheris.Setup([sys.argv[0], "-seed=1", "-timeout=10", *sys.argv[2:], str(corpus)], check)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
