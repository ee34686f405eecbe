"""The site's road that a cell of a table names."""

import unicodedata

from wayside_edge.site import Site


def find_road(site: Site, name: str) -> int | None:
    """Its index in the site."""
    ids = [road.id for road in site.roads]
    if name in ids:
        return ids.index(name)
    # People type in either case, and the same accents and spaces can be stored in ways that look alike.
    *alike, wanted = (unicodedata.normalize("NFKC", text) for text in (*ids, name))
    if wanted not in alike:
        *alike, wanted = (text.casefold() for text in (*alike, wanted))
    return alike.index(wanted) if alike.count(wanted) == 1 else None


def list_roads(site: Site) -> str:
    return ", ".join(repr(road.id) for road in site.roads)


def explain_unknown_road(site: Site, name: str) -> str:
    return f"road {name!r} is not in the site, which has {list_roads(site)}"
