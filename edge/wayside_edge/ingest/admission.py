"""Which reports reach the pipeline. Whole vehicles are left out, so the statistics of the rest stay sound.

Under ordinary traffic all do. It has no sockets and no clock of its own.
"""

from collections import Counter
from collections.abc import Callable

import numpy as np

from wayside_edge.arrays import Ints
from wayside_edge.ingest.formats.identity import vehicle_number
from wayside_edge.ingest.load_shedding import KeptShare, Load
from wayside_edge.ingest.new_ids import NewIds
from wayside_edge.ingest.reports import Reports
from wayside_edge.ingest.ticks import MAX_REPORTS_PER_S, TICK_S, tick_of

# Five times a full site: 12 km of three lanes at a standstill.
MAX_VEHICLES = 5000
# Twice a full site. The pipeline compares each new vehicle with all those near it, in case an id has changed.
MAX_NEW_VEHICLES_A_TICK = 2000
# A tick of MAX_VEHICLES at 10 Hz, in some 20 MB.
MAX_WAITING_REPORTS = 250_000
# A vehicle counts until this many whole ticks have passed without it: one report lost at the slowest rate.
_SILENT_TICKS = 2
# The pipeline discards a vehicle's tick that has more.
_MAX_REPORTS_A_TICK = round(MAX_REPORTS_PER_S * TICK_S)
# Makes one number of a vehicle and a tick. Odd, so no two vehicles share it within a tick.
_TICK_STRIDE = 0x2545F4914F6CDD1D
_MAX_CACHED_IDS = 8 * MAX_VEHICLES
# Longer than a UUID. An id may be as long as a payload, and must not be kept at that size.
_MAX_CACHED_ID_CHARS = 64


class _Verdicts(dict[int | str, bool]):
    """By id as sent. Looking one up costs no Python call after the first time."""

    def __init__(self, judge: Callable[[int], tuple[bool, bool]]) -> None:
        """`judge` says whether a vehicle is wanted, and whether that will hold for its next report."""
        self._judge = judge

    def __missing__(self, vehicle_id: int | str) -> bool:
        wanted, lasting = self._judge(vehicle_number(vehicle_id))
        short = isinstance(vehicle_id, int) or len(vehicle_id) <= _MAX_CACHED_ID_CHARS
        if lasting and short and len(self) < _MAX_CACHED_IDS:
            self[vehicle_id] = wanted
        return wanted


class Admission:
    def __init__(self) -> None:
        self.kept_share, self.new_ids = KeptShare(), NewIds()
        # Running counts of reports. The last are first reports, left out while new ids are not trusted.
        self.admitted = self.shed = self.unconfirmed = 0
        # Senders that are flooding, and how many reports each has sent in this tick.
        self.muted: dict[int, int] = {}
        # For shedding before decoding. What it lets through still goes to `admit`.
        self.wanted = _Verdicts(self._judge)
        self._tick = self._new_vehicles = 0
        # The tick in which each vehicle was last heard.
        self._heard: dict[int, int] = {}
        self._sent: Counter[int] = Counter()
        self._waiting: Counter[int] = Counter()

    @property
    def vehicles(self) -> int:
        return len(self._heard)

    @property
    def has_room(self) -> bool:
        return len(self._heard) < MAX_VEHICLES and self._new_vehicles < MAX_NEW_VEHICLES_A_TICK

    @property
    def fullness(self) -> float:
        return max(len(self._heard) / MAX_VEHICLES, self._waiting.total() / MAX_WAITING_REPORTS)

    def admit(self, reports: Reports, now_s: float) -> Reports:
        """`now_s` is the time to which the pipeline is advanced next."""
        tick = int(now_s // TICK_S)
        if tick != self._tick:
            self._turn(tick)
        if not len(reports):
            return reports
        vehicles = reports.vehicle.tolist()
        present = set(vehicles)
        offered, unconfirmed = len(reports), self.unconfirmed
        if newcomers := present.difference(self._heard):
            if refused := self._examine(newcomers, vehicles, reports):
                reports = reports[~np.isin(reports.vehicle, refused)]
            present.difference_update(newcomers)
        self._heard.update(dict.fromkeys(present, tick))
        if len(reports) > (room := MAX_WAITING_REPORTS - self._waiting.total()):
            reports = reports[:room]
        self.admitted += len(reports)
        self.shed += offered - len(reports) - (self.unconfirmed - unconfirmed)
        if len(reports):
            self._count(reports.vehicle, tick_of(reports.time_s))
        return reports

    def adapt(self, now_s: float, load: Load) -> None:
        share = self.kept_share.value
        self.kept_share.adapt(now_s, load)
        if self.kept_share.value != share:
            self._heard = {
                vehicle: tick for vehicle, tick in self._heard.items() if self.kept_share.holds(vehicle)
            }
            self.wanted.clear()

    def _examine(self, newcomers: set[int], vehicles: list[int], reports: Reports) -> list[int]:
        """Starts to follow those that may be, and returns those whose reports are left out."""
        counts, rows = Counter(vehicles), dict(zip(vehicles, range(len(vehicles)), strict=True))
        refused = []
        for vehicle in newcomers:
            if vehicle in self.muted:
                self.muted[vehicle] += counts[vehicle]
                refused.append(vehicle)
            elif not self.kept_share.holds(vehicle):
                refused.append(vehicle)
            elif counts[vehicle] == 1 and not self.new_ids.meet(vehicle):
                lat, lon = reports.lat.item(rows[vehicle]), reports.lon.item(rows[vehicle])
                if not (self.has_room and self.new_ids.trusts(lat, lon)):
                    self.unconfirmed += 1
                    refused.append(vehicle)
            else:
                self.new_ids.forget(vehicle)
                if self.has_room:
                    self._heard[vehicle] = self._tick
                    self._new_vehicles += 1
                else:
                    refused.append(vehicle)
        return refused

    def _count(self, vehicle: Ints, ticks: Ints) -> None:
        """The reports that show a flood still go in, so that the pipeline discards its start as well."""
        self._waiting.update(np.maximum(ticks, self._tick).tolist())
        keys = (vehicle * _TICK_STRIDE + ticks).tolist()
        self._sent.update(keys)
        if max(map(self._sent.__getitem__, keys)) > _MAX_REPORTS_A_TICK:
            for sender, key in zip(vehicle.tolist(), keys, strict=True):
                if self._sent[key] > _MAX_REPORTS_A_TICK and len(self.muted) < MAX_VEHICLES:
                    self.muted[sender] = _MAX_REPORTS_A_TICK
                    self._heard.pop(sender, None)
            self.wanted.clear()

    def _turn(self, tick: int) -> None:
        if tick < self._tick:
            self._heard.clear()
            self._waiting.clear()
        self._tick, self._new_vehicles = tick, 0
        self._heard = {who: heard for who, heard in self._heard.items() if tick - heard <= _SILENT_TICKS}
        self._waiting = Counter({due: count for due, count in self._waiting.items() if due >= tick})
        # At half the rate that muted it, so that a sender near the limit does not come and go.
        self.muted = {sender: 0 for sender, count in self.muted.items() if count > _MAX_REPORTS_A_TICK / 2}
        self._sent.clear()
        self.new_ids.age()
        self.wanted.clear()

    def _judge(self, vehicle: int) -> tuple[bool, bool]:
        if vehicle in self._heard:
            return True, True
        if vehicle in self.muted:
            self.muted[vehicle] += 1
            return False, False
        if not self.kept_share.holds(vehicle):
            return False, True
        return not self.new_ids.flooding or self.new_ids.meet(vehicle), False
