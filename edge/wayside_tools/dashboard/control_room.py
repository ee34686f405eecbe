"""All that the dashboard knows. Its methods take `lock`, and so must whoever reads its parts."""

import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from math import inf
from typing import Any

import numpy as np

from wayside_edge.errors import InputError
from wayside_edge.ingest.formats.refusals import Malformed
from wayside_edge.node.site_announcement import MAX_ANNOUNCEMENT_BYTES, decode_announcement
from wayside_edge.site import Site
from wayside_edge.site.site_file import MAX_NAME_BYTES
from wayside_tools.dashboard import messages
from wayside_tools.dashboard.alert_list import AlertList
from wayside_tools.dashboard.alert_record import AlertRecord
from wayside_tools.dashboard.corridors import Corridors, Spot
from wayside_tools.dashboard.open_alerts import OpenAlerts
from wayside_tools.dashboard.roadworks.matching import WorkZones
from wayside_tools.dashboard.roadworks.source import RoadworksSource
from wayside_tools.dashboard.roadworks.work_zone import WorkZone
from wayside_tools.dashboard.site_status import WORKING, SiteStatus
from wayside_tools.dashboard.storage.database import Database
from wayside_tools.dashboard.storage.history import DEFAULT_KEEP_DAYS, History, save
from wayside_tools.dashboard.storage.mutes import Mutes
from wayside_tools.dashboard.storage.released_marks import import_marks
from wayside_tools.dashboard.urgency import quiet_reason, urgent_first
from wayside_tools.dashboard.webhook import Webhook

# The last levels of the topics that are followed.
LEVELS = ("site", "segments", "health", "alerts", "open-alerts")
# Each can hold a few megabytes. A larger network takes several dashboards, each with its own `--site`s.
MAX_SITES = 200
# The largest announcement. The most segments that are accepted take less.
MAX_PAYLOAD_BYTES = MAX_ANNOUNCEMENT_BYTES
_CATCH_UP_S, _EXPIRY_INTERVAL_S = 1.0, 3600.0


class ActionRefused(Exception):
    """Nothing was changed. The message is for the operator."""


class ControlRoom:
    def __init__(
        self,
        database: Database,
        only: Sequence[Site] = (),
        *,
        roadworks: Sequence[RoadworksSource] = (),
        webhook: Webhook | None = None,
        keep_days: float = DEFAULT_KEEP_DAYS,
        monotonic: Callable[[], float] = time.monotonic,
        wall_clock: Callable[[], float] = time.time,
    ) -> None:
        """The sites in `only` are shown even if nothing is ever heard from them. Raises InputError."""
        self.database, self.roadworks, self.webhook = database, roadworks, webhook
        self.monotonic, self.wall_clock = monotonic, wall_clock
        self.only = tuple(dict.fromkeys(site.name for site in only))
        # A large feed of roadworks is indexed under a lock of its own, so that it holds up no alert.
        self.lock, self._roadworks_lock = threading.RLock(), threading.Lock()
        self.broker_fault: str | None = "the broker has not answered yet"
        self.skipped, self.last_skipped = 0, ""
        import_marks(database, wall_clock())
        self.history, self.mutes = History(database, keep_days), Mutes(database)
        self.alerts = OpenAlerts(self.history, self._keep, self.only)
        self.sites: dict[str, SiteStatus] = {}
        self.corridors, self.work_zones = Corridors(self.sites), WorkZones()
        # For each site whose node lists its open alerts: the list, until it has been acted on.
        self._lists: dict[str, AlertList | None] = {}
        self._expired_s = -inf
        for name in (*self.only, *(record.site for record in self.alerts)):
            self.sites.setdefault(name, SiteStatus(name, monotonic())).is_roadside = True
        for site in only:
            self.sites[site.name].hear_roads(site.roads)
        self.take_roadworks()

    def set_broker_fault(self, fault: str | None) -> None:
        """None once the subscription stands."""
        with self.lock:
            self.broker_fault = fault

    def start_over(self) -> None:
        """Call when a connection ends, or an attempt at one fails."""
        with self.lock:
            self._lists.clear()
            for site in self.sites.values():
                site.start_over(self.monotonic())
                self.alerts.doubt(site.name)

    def hear(self, topic: str, payload: bytes, retained: bool = False) -> None:
        name, _, level = topic.removeprefix("wayside/").partition("/")
        # amqtt also sends a new client what is retained for other clients' filters.
        if level not in LEVELS or (self.only and name not in self.only):
            return
        with self.lock:
            try:
                if not 0 < len(name.encode()) <= MAX_NAME_BYTES or messages.writable(name) != name:
                    raise Malformed("no site has such a name")
                if len(payload) > MAX_PAYLOAD_BYTES:
                    raise Malformed(f"it has more than {MAX_PAYLOAD_BYTES} bytes")
                if payload:
                    self._take(name, level, payload, retained)
                else:
                    self._clear(name, level)
            except (Malformed, InputError) as error:
                self.skipped += 1
                self.last_skipped = f"wayside/{name[:MAX_NAME_BYTES]}/{level}: {error}"

    def take_roadworks(self) -> None:
        """Call when a source has changed."""
        with self._roadworks_lock:
            self.work_zones = WorkZones([zone for one in self.roadworks for zone in one.reading.zones])

    def catch_up(self) -> float:
        """Do what the passing of time calls for. Returns the seconds until the next call."""
        with self.lock:
            for name, listed in self._lists.items():
                if listed and listed.unseen and listed.is_settled(self.monotonic()):
                    listed.unseen = False
                    self.alerts.adopt(name, listed.alerts, self.wall_clock(), live=False)
                if listed and listed.is_due(self.monotonic()) and self.status(name) in WORKING:
                    self._lists[name] = None
                    keys = self.alerts.adopt(name, listed.alerts, self.wall_clock(), live=True)
                    for record in self.alerts.of(name):
                        if record.key not in keys and record.last.id not in listed.newer:
                            self.alerts.lapse(record)
            if self.monotonic() >= self._expired_s + _EXPIRY_INTERVAL_S:
                self._expired_s = self.monotonic()
                self.history.expire(self.wall_clock())
            self.database.write_when_possible()
        return _CATCH_UP_S

    def status(self, site: str) -> str:
        return self.sites[site].status(self.broker_fault is None, self.monotonic())

    def site_time_s(self, site: str) -> float | None:
        return self.sites[site].speeds.latest_s if site in self.sites else None

    def phase(self, record: AlertRecord) -> str:
        """An alert is not known to be open while its node cannot be heard."""
        heard = record.site in self.sites and self.status(record.site) in (*WORKING, "waiting")
        return "unsure" if record.phase == "open" and not heard else record.phase

    def spot_of(self, record: AlertRecord) -> Spot | None:
        last = record.last
        return self.corridors.locate(record.site, last.road, last.position_m) if last.located else None

    def bearing_deg(self, record: AlertRecord) -> float | None:
        """The direction of travel on the alert's road, if its shape is known."""
        if (spot := self.spot_of(record)) is None or spot.piece.shape is None:
            return None
        return float(spot.piece.shape.bearings_deg(np.array([spot.position_m]))[0])

    def circumstances(self, record: AlertRecord) -> tuple[str | None, str | None]:
        """Why an alert is quiet, and the roadworks in which it lies. Either may be None."""
        last, works = record.last, list[WorkZone]()
        if self.roadworks and last.lat is not None and last.lon is not None:
            time_s = record.end_s(self.site_time_s(record.site))
            zones = self.work_zones.at(last.lat, last.lon, self.bearing_deg(record))
            works = [zone for zone in zones if zone.active(time_s)]
        return quiet_reason(last.cause, works, self._is_muted(record)), works[
            0
        ].description if works else None

    def by_urgency(self) -> list[tuple[AlertRecord, str | None, str | None]]:
        """The open alerts, each with its circumstances."""
        listed = ((record, *self.circumstances(record)) for record in self.alerts)
        return sorted(listed, key=lambda one: urgent_first(one[0], one[1]))

    def mark(self, site: str, key: str, verdict: str | None, kind: str | None) -> None:
        """A verdict of None takes the mark away. Actions raise ActionRefused or StorageFailed."""
        with self.lock:
            self._amend(self._record(site, key), verdict=verdict, corrected_kind=kind if verdict else None)

    def acknowledge(self, site: str, key: str) -> None:
        with self.lock:
            if not (record := self._record(site, key)).acknowledged:
                self._amend(record, acknowledged_s=self.wall_clock(), acknowledged_cause=record.last.cause)

    def close_alert(self, site: str, key: str) -> None:
        """For an alert whose node cannot end it."""
        with self.lock:
            if self.phase(record := self._record(site, key)) != "unsure" or record not in self.alerts.of(
                site
            ):
                raise ActionRefused("only an alert whose node cannot be heard can be closed")
            self.alerts.lapse(record)

    def _is_muted(self, record: AlertRecord) -> bool:
        now_s, places = self.wall_clock(), [(record.site, record.last.road, record.last.position_m)]
        if self.mutes.current(now_s) and (spot := self.spot_of(record)):
            places.append((spot.piece.site, spot.piece.road, spot.position_m))
        return any(self.mutes.covers(*place, now_s) for place in places)

    def _record(self, site: str, key: str) -> AlertRecord:
        if (record := self.alerts.find(site, key)) is None:
            raise ActionRefused("that alert is no longer kept")
        return record

    def _amend(self, record: AlertRecord, **changes: Any) -> None:
        self.database.write(*save(replace(record, **changes)))
        vars(record).update(changes)

    def _keep(self, record: AlertRecord, message: bytes | None) -> None:
        quiet, roadworks = self.circumstances(record)
        record.roadworks = roadworks or record.roadworks
        if self.webhook is not None and message is not None:
            self.webhook.add(message, quiet, along_with=save(record))
        else:
            self.database.write_when_possible(*save(record))

    def _take(self, name: str, level: str, payload: bytes, retained: bool) -> None:
        """Each is read before its site is looked up, so that rubbish makes no site."""
        now_s = self.monotonic()
        if level == "site":
            roads = decode_announcement(payload).site.roads
            self._admit(name).hear_roads(roads)
            return
        document = messages.parse_object(payload)
        if level == "segments":
            time_s, segments = messages.read_segments(document)
            self._admit(name).hear_segments(time_s, segments, retained, now_s)
            if not retained and name not in self._lists:
                self.alerts.settle_by_segments(name, segments)
        elif level == "health":
            if not (health := messages.read_health(document)).in_vehicle:
                self._admit(name).hear_health(health, retained, now_s)
                if health.status == "down":
                    self.alerts.doubt(name)
        elif level == "alerts":
            message = messages.read_alert(document)
            self._admit(name).is_roadside = True
            self.alerts.hear(name, message, document, self.wall_clock())
            if listed := self._lists.get(name):
                listed.note(message, now_s)
        else:
            alerts = messages.read_open_alerts(document)
            self._admit(name).is_roadside |= bool(alerts)
            self._lists[name] = AlertList(alerts, now_s, unseen=retained and self.webhook is not None)
            # The page can show them at once, but a webhook's receiver needs the held messages first.
            if retained and self.webhook is None:
                self.alerts.adopt(name, alerts, self.wall_clock(), live=False)

    def _clear(self, name: str, level: str) -> None:
        """An empty message takes a retained one away. With its health gone, a site has been retired."""
        if name in self.sites and level == "site":
            self.sites[name].hear_roads([])
        elif level == "open-alerts":
            self._lists.pop(name, None)
        elif name in self.sites and level == "health" and name not in self.only:
            for record in self.alerts.of(name):
                self.alerts.lapse(record)
            self._forget(name)

    def _admit(self, name: str) -> SiteStatus:
        if name not in self.sites:
            if len(self.sites) >= MAX_SITES:
                spare = next((site for site in self.sites.values() if not site.is_roadside), None)
                if spare is None:
                    raise Malformed(f"there are {MAX_SITES} sites already: choose some with --site")
                self._forget(spare.name)
            self.sites[name] = SiteStatus(name, self.monotonic())
        return self.sites[name]

    def _forget(self, name: str) -> None:
        del self.sites[name]
        self._lists.pop(name, None)
