"""Checked values from parsed JSON. An absent or null field is unavailable; a wrong one is `Malformed`."""

import re
from dataclasses import dataclass
from math import nan
from typing import Any, TypeAlias

from wayside_edge.ingest.formats.refusals import Malformed

Document: TypeAlias = dict[str, Any]

# XML has only text, and JSON that was made from it often keeps that.
_INTEGER = re.compile(r"-?[0-9]{1,10}")


def find(value: Any, *keys: str) -> Any:
    """The value at a path of keys, or None."""
    for key in keys:
        if value is None:
            return None
        if type(value) is not dict:
            raise Malformed(f"JSON has no object around {key}")
        value = value.get(key)
    return value


def first_of(*values: Any) -> Any:
    """The first that is present, for a field with several spellings."""
    for value in values:
        if value is not None:
            return value
    return None


def whole_number(value: Any, name: str, lowest: int, highest: int) -> int:
    if type(value) is int and lowest <= value <= highest:
        return value
    if type(value) is str and _INTEGER.fullmatch(value):
        value = int(value)
    if type(value) not in (int, float) or not lowest <= value <= highest or value % 1:
        raise Malformed(f"JSON {name} is not a whole number from {lowest} to {highest}")
    return int(value)


def has_bit(bits: Any, width: int, place: int, *names: str) -> bool:
    """A bit of a string `width` long: in binary, in hex, or by one of its names. A wrong form has none."""
    if type(bits) is dict:
        for name in names:
            if name in bits:
                # In XML an empty element stands for a bit that is set.
                return bits[name] in (True, "1", "true", {})
        bits = bits.get("value")
    if type(bits) is list:
        return any(name in bits for name in names)
    if type(bits) is not str:
        return False
    digits = "".join(bits.split())
    # Later editions add bits, but hex is always shorter than the first edition's binary.
    if len(digits) >= width:
        return digits[place] == "1" and not digits.strip("01")
    if len(digits) != 2 * -(-width // 8) or digits.strip("0123456789abcdefABCDEF"):
        return False
    return bool(int(digits[place // 4], 16) >> 3 - place % 4 & 1)


@dataclass(frozen=True)
class Quantity:
    """A field that its standard counts in whole steps. Values above `highest`, up to `marker`, mean none."""

    name: str
    steps_per_unit: int
    lowest: int
    highest: int
    marker: int

    def from_steps(self, value: Any) -> float:
        if value is None:
            return nan
        steps = whole_number(value, self.name, self.lowest, self.marker)
        return steps / self.steps_per_unit if steps <= self.highest else nan

    def from_units(self, value: Any) -> float:
        """For stacks that convert to SI units. Some scale the markers too, and some leave them as sent."""
        if value is None:
            return nan
        # The first comparison also keeps huge numbers out of the arithmetic.
        if type(value) in (int, float) and self.lowest <= value <= self.marker:
            if value > self.highest:
                return nan
            steps = round(value * self.steps_per_unit)
            if self.lowest <= steps <= self.marker:
                return float(value) if steps <= self.highest else nan
        raise Malformed(f"JSON {self.name} is not a number in its range")
