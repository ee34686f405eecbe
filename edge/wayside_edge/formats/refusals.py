"""The two reasons why a payload gives no reports. Their messages are short and never quote the payload."""


class NotForUs(Exception):
    """A well-formed message that is not a motor vehicle's report."""


class Malformed(Exception):
    """A payload that is cut short, over a limit, or in no known format."""
