"""Words for a person, on a terminal that may know only ASCII, as on a bare roadside unit."""

import sys


def say(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
