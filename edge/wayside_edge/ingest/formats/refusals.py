"""The two reasons why a payload gives no reports. Their messages are short and never quote the payload."""

from wayside_edge.ingest.reports import Report

UNKNOWN_FORMAT = "unknown format"


class Refusal(Exception):
    def __init__(self, reason: str, report: Report | None = None, *, certain: bool = False) -> None:
        # What the message said, where it was read all the same. Only for showing to a person.
        self.report = report
        # True if the payload has been understood, so that no search in it could find anything better.
        self.certain = certain
        self.args = (reason,)


class NotForUs(Refusal):
    """A well-formed message that is not a road vehicle's."""


class Malformed(Refusal):
    """A payload that is cut short, over a limit, or in no known format."""


class OddLength(Malformed):
    """A message whose parts do not fill the payload. Its `report` stands, unless a search finds a better."""
