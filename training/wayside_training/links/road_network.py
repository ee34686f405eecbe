"""Which links follow which: the network file, and each link's sub-graph."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import TypeAlias

import numpy as np

from wayside_edge.arrays import Bools, Ints
from wayside_edge.detectors.links.methods.early.speeds import NO_LINK
from wayside_edge.errors import InputError
from wayside_tools.files.link_data.columns import link_id
from wayside_tools.files.tables import Column, Kind, TableOptions, read_table
from wayside_tools.files.tables.options import NO_OPTIONS

log = logging.getLogger(__name__)

# For each link, those directly downstream.
RoadNetwork: TypeAlias = Mapping[str, Sequence[str]]

_COLUMNS = (
    Column("link", Kind.TEXT, aliases=("link_id",)),
    Column("next", Kind.TEXT, aliases=("next_link", "downstream")),
)
# Enough to find a loop by, on one line.
_MAX_LINKS_NAMED = 8


def read_network(path: Path, options: TableOptions = NO_OPTIONS) -> RoadNetwork:
    """A link's `next` is empty where the road ends. `options` may be those of the link data."""
    places: dict[tuple[str, str], str] = {}
    network: dict[str, set[str]] = {}
    for chunk in read_table(path, _COLUMNS, options=replace(options, header=(), sheet=None, missing=())):
        links, followers = (map(link_id, chunk.texts[name]) for name in ("link", "next"))
        for index, (link, after) in enumerate(zip(links, followers, strict=True)):
            if not link:
                raise InputError(f"{path}, {chunk.place(index)}: link is empty")
            network.setdefault(link, set()).update([after] if after else [])
            places.setdefault((link, after), chunk.place(index))
    if not network:
        raise InputError(f"{path}: has no rows; it needs one for each link and the link that follows it")
    # Sorted, so that the order of the rows changes no model.
    ordered = {link: sorted(network[link]) for link in sorted(network)}
    try:
        TopologicalSorter(ordered).prepare()
    except CycleError as error:
        loop = error.args[1][::-1]
        named = [*map(repr, loop[:_MAX_LINKS_NAMED]), *["..."] * (len(loop) > _MAX_LINKS_NAMED)]
        raise InputError(
            f"{path}, {places[loop[-2], loop[-1]]}: the links form a cycle, {' -> '.join(named)}, so a link "
            "would be upstream of itself; correct the row, or leave it out to cut a ring road open"
        ) from None
    return ordered


def network_for(path: Path | None, links: Sequence[str], options: TableOptions = NO_OPTIONS) -> RoadNetwork:
    """The file's network, checked against the data's links. Without a file, each link stands alone."""
    if path is None:
        return {}
    network = read_network(path, options)
    named = set(network).union(*network.values())
    if named.isdisjoint(links):
        raise InputError(
            f"{path}: names no link of the data; it has links such as {min(named)!r}, "
            f"and the data such as {links[0]!r}"
        )
    if alone := [link for link in links if link not in named]:
        message = "%s: lacks %d of the data's %d links, such as %r; each of those stands alone"
        log.warning(message, path, len(alone), len(links), alone[0])
    return network


def sub_graphs(network: RoadNetwork, links: Sequence[str], neighbours: int) -> tuple[Ints, Bools]:
    """`Reference.places` and `Reference.leads`, with so many neighbours on each side.

    A link of the network that is not among `links` is passed over.
    """
    numbers = {link: number for number, link in enumerate(links)}
    after = [_next_known(network, link, numbers) for link in links]
    before: list[list[int]] = [[] for _ in links]
    for number, followers in enumerate(after):
        for follower in followers:
            before[follower].append(number)
    places = [
        [link, *_nearest(before, link, neighbours), *_nearest(after, link, neighbours)]
        for link in range(len(links))
    ]
    leads = [[[a != NO_LINK and b in after[a] for b in row] for a in row] for row in places]
    return np.array(places, dtype=np.int64), np.array(leads, dtype=bool)


def _next_known(network: RoadNetwork, link: str, numbers: Mapping[str, int]) -> list[int]:
    reached = list(network.get(link, ()))
    for other in reached:
        if other not in numbers:
            reached += [further for further in network.get(other, ()) if further not in reached]
    return [numbers[other] for other in reached if other in numbers]


def _nearest(adjacent: Sequence[Sequence[int]], link: int, count: int) -> list[int]:
    """Breadth first, so that every branch comes before any link beyond it."""
    reached = [link]
    for other in reached:
        if len(reached) <= count:
            reached += [further for further in adjacent[other] if further not in reached]
    return [*reached[1:], *[NO_LINK] * count][:count]
