"""`python -m wayside_edge` is the `wayside` command."""

import sys

from wayside_edge.cli import main

if __name__ == "__main__":
    sys.exit(main())
