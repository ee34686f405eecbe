"""Times as users of link data give and read them: ISO 8601 in the data's zone, or the machine's if None."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo


def format_moment(time_s: float, zone: str | None) -> str:
    moment = datetime.fromtimestamp(time_s, UTC).astimezone(ZoneInfo(zone) if zone else None)
    return moment.isoformat(timespec="seconds")


def unix_s(moment: datetime, zone: str | None) -> float:
    return (moment.replace(tzinfo=ZoneInfo(zone)) if zone and not moment.tzinfo else moment).timestamp()
