"""Public holidays by region. Days are local days since 1970, as in `Panel.day`."""

from datetime import date, timedelta

import holidays

from wayside_edge.errors import InputError

_EPOCH = date(1970, 1, 1)


def public_holidays(region: str, first_day: int, stop_day: int) -> dict[int, str]:
    """The holidays' names by day, in order, for a region such as GB or US-MN. `stop_day` is left out."""
    first, stop = date_of(first_day), date_of(stop_day)
    calendar = _calendar(region, range(first.year, stop.year + 1))
    return {(day - _EPOCH).days: name for day, name in sorted(calendar.items()) if first <= day < stop}


def weekend_of(region: str) -> set[int]:
    """The weekdays that are days off. Monday is 0."""
    return set(_calendar(region, range(0)).weekend)


def date_of(day: int) -> date:
    return _EPOCH + timedelta(days=int(day))


def _calendar(region: str, years: range) -> holidays.HolidayBase:
    country, _, part = region.strip().upper().replace("_", "-").partition("-")
    try:
        whole = holidays.country_holidays(country)
    except NotImplementedError as error:
        raise InputError(
            f"--holidays {region}: no such country; give an ISO 3166 code such as GB, or US-MN with a region"
        ) from error
    parts = {name.upper(): name for name in (*whole.subdivisions, *whole.subdivisions_aliases)}
    if part and part not in parts:
        known = f"the regions {', '.join(whole.subdivisions)}" if parts else "no regions"
        raise InputError(f"--holidays {region}: {country} has {known}")
    # Left open, the language would follow the machine's locale.
    language = "en_US" if "en_US" in whole.supported_languages else whole.default_language
    return holidays.country_holidays(country, parts.get(part), years, language=language)
