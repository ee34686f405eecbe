"""Link data as agencies and users have it, cleaned and laid on a regular grid."""

from wayside_edge.links.reading.findings import Finding
from wayside_edge.links.reading.options import LinkFormat, add_format_arguments, format_from
from wayside_edge.links.reading.sensor_faults import drop_impossible, mask_stuck, stuck_history_s
from wayside_edge.links.reading.table import InputRows, LinkTable, read_links

__all__ = [
    "Finding",
    "InputRows",
    "LinkFormat",
    "LinkTable",
    "add_format_arguments",
    "drop_impossible",
    "format_from",
    "mask_stuck",
    "read_links",
    "stuck_history_s",
]
