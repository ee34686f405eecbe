"""Reads unaligned PER field by field, for the parts of a message that lie at no fixed offset."""

from wayside_edge.ingest.formats.refusals import Malformed

# Looking it up on `int` would make a new method object for every message.
from_bytes = int.from_bytes


class Bits:
    """Values are as sent: less their lower bound. Reading past the end is `Malformed`."""

    def __init__(self, data: bytes, name: str, start_bit: int = 0) -> None:
        self._value, self._name = from_bytes(data), name
        self.left = 8 * len(data) - start_bit

    def take(self, width: int) -> int:
        self.left = left = self.left - width
        if left < 0:
            raise Malformed(f"truncated {self._name}")
        return self._value >> left & (1 << width) - 1

    def are_within(self, *fields: tuple[int, int]) -> bool:
        """Takes (width, highest value) fields, up to the first that is too high."""
        return all(self.take(width) <= highest for width, highest in fields)

    def skip_present(self, present: int, *widths: int) -> None:
        """Skips optional fields. The last of them is the lowest bit of `present`."""
        self.take(sum(width for place, width in enumerate(reversed(widths)) if present >> place & 1))

    def length(self) -> int:
        first = self.take(8)
        return first if first < 0x80 else (first & 0x7F) << 8 | self.take(8)

    def octets(self) -> bytes:
        length = self.length()
        return self.take(8 * length).to_bytes(length)

    def growing_bit_string(self, width: int) -> int:
        """The first `width` bits of a string that later editions may have made longer."""
        sent = self.length() if self.take(1) else width
        return self.take(sent) << width >> sent

    def skip_extensions(self, extended: int) -> None:
        """Call at the end of a sequence, with its extension bit."""
        if extended:
            for _ in range(self.take(self.take(7) + 1).bit_count()):
                self.octets()

    def is_padded(self) -> bool:
        """Takes the rest of the current byte, which an encoder fills with zeros."""
        return not self.take(self.left % 8)
