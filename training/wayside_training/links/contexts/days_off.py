"""The contexts that a region's public holidays make."""

import re
from collections import defaultdict
from datetime import date, datetime, time, timedelta
from itertools import groupby

from wayside_training.links.contexts.context import Context, Occurrence
from wayside_training.links.contexts.public_holidays import date_of, public_holidays, weekend_of

# Longer than any run of days off, so that one at either end of the period is whole.
MARGIN_DAYS = 21
LONG_WEEKEND_DAYS = 3

_DAY = timedelta(days=1)


def holiday_contexts(region: str, first_day: int, stop_day: int) -> list[Context]:
    """All holidays as one, which is learned soonest; each by name; long weekends; and Christmas."""
    first_day, stop_day = first_day - MARGIN_DAYS, stop_day + MARGIN_DAYS
    names = {date_of(day): name for day, name in public_holidays(region, first_day, stop_day).items()}
    days = [date_of(day) for day in range(first_day, stop_day)]
    weekend = weekend_of(region)
    off = {day for day in days if day in names or day.weekday() in weekend}
    # Many take a lone working day off too.
    off |= {day for day in days if day - _DAY in off and day + _DAY in off}
    runs = [list(run) for is_off, run in groupby(days, off.__contains__) if is_off]
    long_weekends = [run for run in runs if len(run) >= LONG_WEEKEND_DAYS and names.keys() & run]
    by_name = defaultdict(list)
    for day, joined in names.items():
        # The day off in lieu of a holiday, "(observed)", counts as that holiday.
        for name in dict.fromkeys(re.sub(r" \(.*?\)", "", joined).split("; ")):
            by_name[name].append(_whole_days(day, day))
    return [
        Context("a public holiday", [_whole_days(day, day) for day in names]),
        Context("a long weekend", [_whole_days(run[0], run[-1]) for run in long_weekends]),
        Context("the Christmas season", [_season(d, off) for d in names if (d.month, d.day) == (12, 25)]),
        *(Context(name, occurrences) for name, occurrences in by_name.items()),
    ]


def _season(christmas: date, off: set[date]) -> Occurrence:
    """From the days off that lead up to Christmas Eve until the first working day after New Year's Day."""
    first, last = christmas - _DAY, date(christmas.year + 1, 1, 1)
    while first - _DAY in off:
        first -= _DAY
    while last + _DAY in off:
        last += _DAY
    return _whole_days(first, last, datetime.combine(christmas, time()))


def _whole_days(first: date, last: date, reference: datetime | None = None) -> Occurrence:
    return Occurrence(datetime.combine(first, time()), datetime.combine(last + _DAY, time()), reference)
