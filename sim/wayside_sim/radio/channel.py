"""The radio channel between vehicles and a node: who reports, how exactly, how late, and how pooled."""

import argparse
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace

import numpy as np

from wayside_edge.arrays import Floats, Ints, starts_of_runs
from wayside_edge.commands.arguments import number_between
from wayside_edge.ingest.aggregation import (
    FULL_PAYLOAD_BYTES,
    encode_records,
    form_clusters,
    form_subclusters,
    pool_reports,
    set_apart,
)
from wayside_edge.ingest.reports import Flag, Reports
from wayside_edge.site import Site
from wayside_edge.site.geodesy import displace
from wayside_edge.traffic.fixes import ROAD_STRIDE_M
from wayside_edge.traffic.placing import RoadMap
from wayside_edge.traffic.segments import Segments
from wayside_sim.radio.masts import Mast, reception
from wayside_tools.replay.reports import sample_vehicles

# A receiver's error wanders over about this long, with this share of it as fresh noise in each report.
GNSS_WANDER_S, GNSS_JITTER_SHARE = 40.0, 0.25
# Doppler speed and course errors, for each metre of position error.
SPEED_ERROR_MPS_PER_M, HEADING_ERROR_DEG_PER_M = 0.1, 1.0
# This share of receivers do not hold their heading under this speed, and it points anywhere.
WANDERING_SHARE, WANDERING_MPS = 0.5, 0.5
# The paper gives only the mean of its Pareto delays. This shape has a heavy tail and a finite variance.
PARETO_SHAPE = 0.4


@dataclass(frozen=True)
class Channel:
    """The defaults are a perfect channel."""

    penetration: float = 1.0
    loss: float = 0.0
    # Standard deviation on each axis.
    gnss_error_m: float = 0.0
    rotate_ids_s: float | None = None
    # Of the paper's R. None sends each report by itself.
    payload_share: float | None = None
    mean_delay_s: float = 0.0
    delay_law: str = "exponential"
    # Each vehicle sends at most this often. None sends every report.
    report_every_s: float | None = None
    headings: bool = True
    # None are needed to hear everything.
    masts: tuple[Mast, ...] = ()
    # For `hearing.draw_hearing`, which places the masts once the road is known.
    hearing: str = "whole"


# An ordinary day: consumer GNSS under open sky, one message in ten lost, and a new id every five minutes.
FIELD_CHANNEL = Channel(loss=0.1, gnss_error_m=1.5, rotate_ids_s=300.0)


@dataclass(frozen=True)
class Transmission:
    """Reports as a node hears them, in order of arrival, with 32-bit ids."""

    reports: Reports
    arrival_s: Floats
    # Which message and which of its records each report came in.
    message: Ints
    record: Ints

    def aggregates(self) -> Iterator[tuple[float, bytes]]:
        """Each cluster's wire message, with its arrival time."""
        for rows in np.split(np.arange(len(self.reports)), np.flatnonzero(starts_of_runs(self.message)))[1:]:
            yield float(self.arrival_s[rows[0]]), encode_records(self.reports[rows], self.record[rows])


def transmit(reports: Reports, site: Site, channel: Channel, seed: int) -> Transmission:
    """`reports` are in time order, with vehicles numbered from 0. Loss and delay strike whole messages."""
    rng = np.random.default_rng([seed, 1])
    reports = sample_vehicles(reports, channel.penetration, seed)
    if channel.report_every_s and len(reports):
        reports = _thin(reports, channel.report_every_s, rng)
    if channel.masts:
        reports = reports[rng.random(len(reports)) < reception(channel.masts, reports.lat, reports.lon)]
    if not channel.headings:
        reports = replace(reports, heading_deg=np.full(len(reports), np.nan))
    if channel.gnss_error_m and len(reports):
        reports = _add_gnss_error(reports, channel.gnss_error_m, rng)
    reports = _assign_ids(reports, channel.rotate_ids_s, rng)
    message: Ints = np.arange(len(reports))
    record = message
    sent_s = reports.time_s
    if channel.payload_share is not None and len(reports):
        reports, message, record = _aggregate(reports, site, channel.payload_share * FULL_PAYLOAD_BYTES)
        latest_s = np.full(len(message), -np.inf)
        np.maximum.at(latest_s, message, reports.time_s)
        sent_s = latest_s[message]
    arrival_s = sent_s + _delays_s(channel, len(message), rng)[message] if channel.mean_delay_s else sent_s
    kept = np.flatnonzero((rng.random(len(message)) >= channel.loss)[message])
    kept = kept[np.argsort(arrival_s[kept], kind="stable")]
    return Transmission(reports[kept], arrival_s[kept], message[kept], record[kept])


def _thin(reports: Reports, every_s: float, rng: np.random.Generator) -> Reports:
    """Keeps each vehicle's first report of each period. The vehicles' periods are not in step."""
    phase = rng.random(int(reports.vehicle.max()) + 1)[reports.vehicle]
    period = ((reports.time_s - reports.time_s[0]) / every_s + phase).astype(np.int64)
    first = np.unique(reports.vehicle.astype(np.int64) << 32 | period, return_index=True)[1]
    return reports[np.sort(first)]


def _add_gnss_error(reports: Reports, error_m: float, rng: np.random.Generator) -> Reports:
    # Each vehicle's error glides between independent values, one for each period that it is heard in.
    vehicles = int(reports.vehicle.max()) + 1
    first_s = np.full(vehicles, np.inf)
    np.minimum.at(first_s, reports.vehicle, reports.time_s)
    age = (reports.time_s - first_s[reports.vehicle]) / GNSS_WANDER_S + rng.random(vehicles)[reports.vehicle]
    knots = np.zeros(vehicles, dtype=np.int64)
    np.maximum.at(knots, reports.vehicle, age.astype(np.int64) + 2)
    knot = (np.cumsum(knots) - knots)[reports.vehicle] + age.astype(np.int64)
    values, turn = rng.standard_normal((2, int(knots.sum()))), age % 1 * (np.pi / 2)
    wander = values[:, knot] * np.cos(turn) + values[:, knot + 1] * np.sin(turn)
    noise = rng.standard_normal((4, len(reports)), dtype=np.float32) * error_m
    north_m, east_m = wander * (error_m * np.sqrt(1 - GNSS_JITTER_SHARE**2)) + noise[:2] * GNSS_JITTER_SHARE
    lat, lon = displace(reports.lat, reports.lon, north_m, east_m)
    speed_mps = np.maximum(reports.speed_mps + noise[2] * SPEED_ERROR_MPS_PER_M, 0)
    wanders = (rng.random(vehicles) < WANDERING_SHARE)[reports.vehicle] & (reports.speed_mps < WANDERING_MPS)
    heading_deg = (reports.heading_deg + noise[3] * np.where(wanders, 180, HEADING_ERROR_DEG_PER_M)) % 360
    return replace(reports, lat=lat, lon=lon, speed_mps=speed_mps, heading_deg=heading_deg)


def _assign_ids(reports: Reports, rotate_s: float | None, rng: np.random.Generator) -> Reports:
    vehicles = int(reports.vehicle.max(initial=0)) + 1
    identity = reports.vehicle.astype(np.int64)
    if rotate_s and len(reports):
        age = (reports.time_s - reports.time_s[0]) / rotate_s + rng.random(vehicles)[reports.vehicle]
        identity = identity + vehicles * age.astype(np.int64)
    # Multiplying by an odd number scrambles 32-bit ids without ever making two the same.
    return replace(reports, vehicle=(identity + 1) * 2654435761 % (1 << 32))


def _aggregate(reports: Reports, site: Site, payload_bytes: float) -> tuple[Reports, Ints, Ints]:
    """Once a second, each cluster on a road sends one message. Vehicles on no road are in no cluster."""
    place = RoadMap(Segments(site)).place(reports)
    second = np.floor(reports.time_s[place.rows] - np.floor(reports.time_s[0])).astype(np.int64)
    sender = reports.vehicle << 1 | reports.flagged(Flag.NOTICE)
    rows = np.unique(second << 33 | sender[place.rows], return_index=True)[1]
    along_m = place.road * ROAD_STRIDE_M + place.position_m
    rows = rows[np.lexsort((along_m[rows], second[rows]))]
    # Gaps beyond radio range are all alike, so shorten them and lay the seconds end to end.
    gaps_m = np.where(starts_of_runs(second[rows]), 1e3, np.minimum(np.diff(along_m[rows], prepend=0), 1e3))
    head = form_clusters(laid_m := np.cumsum(gaps_m))
    record = set_apart(form_subclusters(head, payload_bytes), reports.flags[place.rows[rows]])
    return pool_reports(reports[place.rows[rows]], record, laid_m - laid_m[head]), head, record


def _delays_s(channel: Channel, count: int, rng: np.random.Generator) -> Floats:
    if channel.delay_law == "pareto":
        return rng.pareto(1 / PARETO_SHAPE, count) * channel.mean_delay_s * (1 / PARETO_SHAPE - 1)
    return rng.exponential(channel.mean_delay_s, count)


def add_channel_arguments(parser: argparse.ArgumentParser, penetration: bool = True) -> None:
    group = parser.add_argument_group("radio channel")
    if penetration:
        group.add_argument(
            "--penetration", type=number_between(0, 1), help="the share of vehicles that report"
        )
    group.add_argument("--loss", type=number_between(0, 1), help="the share of messages lost")
    group.add_argument("--gnss-error-m", type=number_between(0, 100), help="standard deviation on each axis")
    group.add_argument("--rotate-ids-s", type=number_between(1), help="seconds between a vehicle's ids")
    group.add_argument(
        "--payload-share",
        type=number_between(0.3, 1),
        help="aggregate clusters into this share of 2,313 bytes",
    )
    group.add_argument(
        "--report-every-s", type=number_between(0.1), help="seconds between a vehicle's reports, at least"
    )
    group.add_argument(
        "--no-headings", dest="headings", action="store_const", const=False, help="send no headings"
    )
    group.add_argument("--mean-delay-s", type=number_between(0), help="the mean delay of a message")
    group.add_argument("--delay-law", choices=("exponential", "pareto"), help="default: exponential")


def channel_from(args: argparse.Namespace, defaults: Channel | None = None) -> Channel:
    given = {field.name: getattr(args, field.name, None) for field in fields(Channel)}
    return replace(
        defaults or Channel(), **{name: value for name, value in given.items() if value is not None}
    )
