"""Several sites' pipelines, tick by tick, passing each other the messages that their nodes would."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from wayside_edge.alerts.alert import Alert
from wayside_edge.errors import InputError
from wayside_edge.ingest.reports import Reports
from wayside_edge.ingest.ticks import TICK_S
from wayside_edge.models.bundle import Bundle
from wayside_edge.pipeline import Pipeline
from wayside_edge.site import Road, Site
from wayside_edge.site.site_file import load_site

log = logging.getLogger(__name__)


class SiteGroup:
    def __init__(self, sites: Sequence[Site], bundle: Bundle) -> None:
        self.sites, self.pipelines = sites, [Pipeline(site, bundle) for site in sites]
        # The pairs of sites, from and to, between which messages are lost.
        self.cut: set[tuple[str, str]] = set()
        self._closed_s = -math.inf
        self._idle = True
        self._times_s = np.empty(0)
        by_name = {site.name: site for site in sites}
        for site, pipeline in zip(sites, self.pipelines, strict=True):
            for name in site.neighbours:
                if pipeline.corridor is not None and name in by_name:
                    pipeline.corridor.meet(by_name[name])
        self._warn_of_strangers(by_name)

    def add(self, reports: Reports) -> None:
        """Each site keeps those on its own roads."""
        self._times_s = np.concatenate([self._times_s[self._times_s >= self._closed_s], reports.time_s])
        for pipeline in self.pipelines:
            pipeline.add(reports)

    def advance(self, now_s: float) -> list[Alert]:
        alerts: list[Alert] = []
        while (end_s := self._next_end_s()) <= now_s:
            ticks = [news for pipeline in self.pipelines for _, news in pipeline.step(end_s)]
            alerts += [alert for news in ticks for alert in news]
            self._closed_s, self._idle = end_s, not ticks
            self._deliver()
        return alerts

    def _next_end_s(self) -> float:
        """Hours in which every road is empty are skipped."""
        if not self._idle:
            return self._closed_s + TICK_S
        coming_s = self._times_s[self._times_s >= self._closed_s]
        return float(coming_s.min() // TICK_S + 1) * TICK_S if len(coming_s) else math.inf

    def _deliver(self) -> None:
        corridors = {site.name: one.corridor for site, one in zip(self.sites, self.pipelines, strict=True)}
        for sender, corridor in corridors.items():
            for name, payload in () if corridor is None else corridor.take_messages():
                receiver = corridors.get(name)
                if receiver is not None and sender in receiver.neighbours and (sender, name) not in self.cut:
                    receiver.neighbours[sender].hear(payload)

    def _warn_of_strangers(self, by_name: dict[str, Site]) -> None:
        for site, pipeline in zip(self.sites, self.pipelines, strict=True):
            joined = {joint.neighbour for joint in pipeline.corridor.joints} if pipeline.corridor else set()
            for name in (name for name in site.neighbours if name in by_name):
                if site.name not in by_name[name].neighbours:
                    log.warning("%s names %s as a neighbour, which does not name it in turn", site.name, name)
                elif name not in joined:
                    log.warning(
                        "%s names %s as a neighbour, but none of their roads continue", site.name, name
                    )


def load_sites(paths: Sequence[Path]) -> list[Site]:
    sites: dict[str, Site] = {}
    for path in paths:
        if (site := load_site(path)).name in sites:
            raise InputError(f"{path}: another --site is named {site.name!r} too; each needs its own name")
        sites[site.name] = site
    return list(sites.values())


def all_roads(sites: Sequence[Site]) -> Site:
    """For reading and checking the traffic. Where sites share a road's id, it stands for the first one's."""
    roads: dict[str, Road] = {}
    for site in sites:
        for road in site.roads:
            road_id = f"{site.name}/{road.id}" if road.id in roads else road.id
            roads[road_id] = replace(road, id=road_id)
    return replace(sites[0], roads=tuple(roads.values()))
