"""Vehicle messages, recognised from their bytes.

A format is one module with a function from a payload to its reports, and one row in `Decoder`.
A JSON or XML format has its row in `documents` instead.
"""

from wayside_edge.ingest.formats.decoder import MAX_PAYLOAD_BYTES, Decoder, is_aggregate
from wayside_edge.ingest.formats.refusals import Malformed, NotForUs, Refusal

__all__ = ["MAX_PAYLOAD_BYTES", "Decoder", "Malformed", "NotForUs", "Refusal", "decode", "is_aggregate"]

# For where no site file describes a fleet.
decode = Decoder().decode
