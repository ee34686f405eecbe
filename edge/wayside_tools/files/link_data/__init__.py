"""Link data as agencies and users have it, cleaned and laid on a regular grid."""

from wayside_tools.files.link_data.findings import Finding
from wayside_tools.files.link_data.options import LinkFormat, add_format_arguments, format_from
from wayside_tools.files.link_data.table import InputRows, LinkTable, read_links

__all__ = [
    "Finding",
    "InputRows",
    "LinkFormat",
    "LinkTable",
    "add_format_arguments",
    "format_from",
    "read_links",
]
