"""Argument types that several commands share."""

import argparse
import math
from collections.abc import Callable


def number_between(lowest: float, highest: float = math.inf) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not lowest <= (value := float(text)) <= highest or math.isinf(value):
            limits = f"at least {lowest:g}" if math.isinf(highest) else f"from {lowest:g} to {highest:g}"
            raise argparse.ArgumentTypeError(f"must be {limits}, not {text}")
        return value

    return number


def integer_from(lowest: int) -> Callable[[str], int]:
    def integer(text: str) -> int:
        if (value := int(text)) < lowest:
            raise argparse.ArgumentTypeError(f"must be at least {lowest}, not {text}")
        return value

    return integer
