"""The integer that stands for a vehicle. It is the same in every process, as vehicles relay it."""

import re
import zlib

# How J2735's tools, and `wayside decode`, write a BSM's four bytes.
_is_temporary_id = re.compile("[0-9A-F]{8}").fullmatch


def vehicle_number(vehicle_id: int | str) -> int:
    """An integer stays itself, within 64 signed bits. Text gives 32 bits.

    >>> vehicle_number(7), vehicle_number("0000AB12"), vehicle_number("bus 7") < 2**32
    (7, 43794, True)
    """
    if isinstance(vehicle_id, int):
        return vehicle_id if vehicle_id < 2**63 else vehicle_id - 2**64
    if _is_temporary_id(vehicle_id):
        return int(vehicle_id, 16)
    return zlib.crc32(vehicle_id.encode(errors="surrogatepass"))
