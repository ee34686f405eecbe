"""The two reasons why a payload gives no reports. Their messages are short and never quote the payload."""

from wayside_edge.ingest.reports import Report


class NotForUs(Exception):
    """A well-formed message that is not a motor vehicle's report."""

    def __init__(self, reason: str, report: Report | None = None) -> None:
        super().__init__(reason)
        # What the message said, where it was read all the same. Only for showing to a person.
        self.report = report


class Malformed(Exception):
    """A payload that is cut short, over a limit, or in no known format."""
