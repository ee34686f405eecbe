"""Every reader of outside bytes, with good samples and what must hold for any input.

The seeded property tests and the fuzzer share them. A check returns, unless it has found a fault.
"""

import io
import json
import math
import tempfile
import zipfile
from collections import defaultdict
from contextlib import closing, suppress
from functools import cache
from pathlib import Path

import msgpack

from support.message_forms import FLAGGED, FORMS, NOTICES, TRACKED, TRACKER
from support.traffic import straight_site
from support.wire import CAR, DOCUMENTS, ethernet, geonetworking, pcap, pcapng, radiotap, wifi, wsmp
from wayside_edge.detectors.links.live.records import encode_records, read_record, unpack_message
from wayside_edge.errors import InputError
from wayside_edge.ingest.formats import Decoder, Malformed, NotForUs, native, search
from wayside_edge.ingest.formats.sender_first import decode_wanted, may_be_wanted
from wayside_edge.ingest.intake import Intake
from wayside_edge.ingest.receive_clock import MAX_UNIX_TIME_S
from wayside_edge.ingest.reports import ALL_FLAGS
from wayside_edge.models import signing
from wayside_edge.models.bundle import SHIPPED_FOLDER, load_bundle, parse_bundle
from wayside_edge.node.alert_store import AlertStore
from wayside_edge.node.health import Problems
from wayside_edge.node.mqtt.packets import PacketSplitter
from wayside_edge.node.site_announcement import decode_announcement, encode_announcement
from wayside_edge.onboard.road_ahead import Locator
from wayside_edge.pipeline import Pipeline
from wayside_edge.site import WarningSettings
from wayside_edge.site.site_file import parse_site
from wayside_edge.site.site_writer import dump_site
from wayside_sim.radio.encoders import encode_bsm, encode_cam
from wayside_tools.doctor.messages import why_unusable
from wayside_tools.files.recordings.wayrec import RecordingWriter
from wayside_tools.files.trajectories import read_trajectories

_SCRATCH = tempfile.TemporaryDirectory()
FOLDER = Path(_SCRATCH.name)
DECODER = Decoder([TRACKER])
SITE = straight_site(length_m=100.0)
KEY = signing.create_key(FOLDER / "key")
SIGNED = signing.sign(b"a bundle", FOLDER / "key")
paper_model = cache(lambda: load_bundle("paper"))


def check_message(payload):
    for clock in ("receive", "message"):
        assert (
            Intake(clock, 10, [TRACKER], logged=False)
            .take([(CAR.time_s, payload)], CAR.time_s)
            .usable()
            .all()
        )
    nobody = defaultdict(bool)
    is_sieved_out = not may_be_wanted([payload], nobody)[0]
    peeked = set(nobody)
    with suppress(Malformed, NotForUs):
        assert all(report is native.UNREADABLE for report in decode_wanted(DECODER, payload, nobody)[0])
    try:
        reports = DECODER.decode(payload)
    except (Malformed, NotForUs):
        return
    assert all(0 <= report.flags <= ALL_FLAGS for report in reports)
    # `decode` and `doctor` must reject what a node does.
    (intake := Intake("receive", 10, [TRACKER], logged=False)).take([(CAR.time_s, payload)], CAR.time_s)
    assert intake.counts.rejected == sum(why_unusable(report) is not None for report in reports)
    # Shedding must find the same senders and reports as decoding does.
    assert repr(decode_wanted(DECODER, payload, defaultdict(lambda: True))) == repr((reports, 0))
    # A radio's header that starts like a bare message is taken for one, and shed by its false id.
    if is_sieved_out and len(reports) == 1 and not search.find(payload[1:]):
        assert peeked == {reports[0].vehicle_id}


def messages():
    packets = [wsmp(), geonetworking()]
    return [
        *(encode(CAR) for encode in (encode_bsm, encode_cam, native.encode)),
        *(native.encode(CAR._replace(vehicle_id=name)) for name in (7, 200, 60_000, "bus 7", b"\x01\xab")),
        native.encode_batch([CAR, CAR._replace(vehicle_id="bus 7")]),
        # As long as a record, and starting like one.
        msgpack.packb([7, 0.5, *[CAR[:6]] * 4]),
        b"\x00\x14\x80\x80" + encode_bsm(CAR)[3:].ljust(128, b"\0"),
        native.encode_aggregate([([1], *CAR[1:6], 17), ([2, "x"], *CAR[1:6], 0)]),
        b"\x0a\x28" + encode_bsm(CAR),
        *(packet[2:] for packet in packets),
        *map(ethernet, packets),
        *(radiotap(wifi(packet)) for packet in packets),
        *(json.dumps(document).encode() for document in DOCUMENTS.values()),
        *(*FORMS.values(), *FLAGGED.values(), *NOTICES.values(), TRACKED),
    ]


def check_link_records(payload):
    """What is read is possible, and comes back the same from the node's own encoding."""
    try:
        items = unpack_message(payload)
    except Malformed:
        return
    for item in items:
        try:
            record = read_record(item)
        except Malformed:
            continue
        assert 0 <= record.time_s <= MAX_UNIX_TIME_S
        assert record.values
        assert all(isinstance(name, str) and math.isfinite(value) for name, value in record.values.items())
        assert [read_record(one) for one in unpack_message(encode_records([record]))] == [record]


def link_messages():
    record = {"time": 1772431200, "link": "a", "flow_vph": 1200, "speed_kmh": 96.5, "rain_mm": -0.5}
    times = ("2026-03-02T06:00:00Z", "2026-03-02 06:00", "1772431200.5")
    batch = [record | {"time": time, "link": number} for number, time in enumerate(times)]
    return [
        *(json.dumps(message).encode() for message in (record, batch)),
        *map(msgpack.packb, (record, batch, record | {"time": msgpack.Timestamp(1772431200), b"binary": 1})),
    ]


def check_stream(data):
    """Where the stream is cut makes no difference."""
    whole, halves = (PacketSplitter(lambda topic: topic == b"in") for _ in range(2))
    with suppress(ConnectionError):
        first, second = halves.split(data[: len(data) // 2]), halves.split(data[len(data) // 2 :])
        assert whole.split(data) == (first[0] + second[0], first[1] + second[1])


def check_site(data):
    with suppress(InputError):
        site = parse_site(data.decode(errors="replace"), "site")
        assert parse_site(dump_site(site), "site") == site


def sites():
    full = straight_site(
        topics=("a/+/#",),
        stack="vanetza-nap",
        fleets=(TRACKER,),
        trusted_keys=(KEY,),
        denm=WarningSettings("uper", 7, "out"),
        tim=WarningSettings("j2735", 7, daily_queues=True),
    )
    return [dump_site(site).encode() for site in (SITE, full)]


def check_announcement(data):
    with suppress(InputError):
        Locator(decode_announcement(data).site)


def announcements():
    return [encode_announcement(SITE, Pipeline(SITE, paper_model()), 1)]


def check_announced_site(data):
    """Inside a sound announcement, which changes to the whole would rarely leave."""
    check_announcement(msgpack.packb(_announcement() | {"site": data.decode(errors="replace")}))


_announcement = cache(lambda: msgpack.unpackb(announcements()[0]))


def check_envelope(data):
    with suppress(InputError):
        signing.verify(data, [KEY])
        assert data == SIGNED


def check_bundle(data):
    with suppress(InputError):
        Pipeline(SITE, parse_bundle(data, "bundle")).monitor.wake(0.0)


def check_manifest(data):
    """Inside a sound zip file, whose checksum would otherwise stop every change."""
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, content in (_members() | {"manifest.json": data}).items():
            archive.writestr(name, content)
    check_bundle(packed.getvalue())


@cache
def _members():
    with zipfile.ZipFile(SHIPPED_FOLDER / "paper.wayside") as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def manifests():
    return [json.dumps(json.loads(_members()["manifest.json"]) | {"provenance": {}}).encode()]


def check_traffic_file(data):
    (FOLDER / "traffic").write_bytes(data)
    with suppress(InputError):
        assert read_trajectories(FOLDER / "traffic").reports.usable().all()


def traffic_files():
    frames = [(CAR.time_s, ethernet(wsmp())), (CAR.time_s + 1, ethernet(geonetworking()))]
    frames += [(CAR.time_s + 2, FORMS[name]) for name in ("udp", "udp over IPv6")]
    (path := FOLDER / "recording").unlink(missing_ok=True)
    with closing(RecordingWriter(path, max_bytes=10**6)) as writer:
        writer.append(frames)
    header = "time,vehicle_id,lat,lon,speed_mps,heading_deg,flags\n"
    tables = [
        f'{header}{at},"a",52.0,0.9,27.5,\n{at},7,52,1,0,90,hazard abs\n'
        for at in (1772431261.5, "2026-03-02T06:01Z")
    ]
    return [path.read_bytes(), pcap(frames), pcapng(frames), *(table.encode() for table in tables)]


def check_state(data):
    with tempfile.TemporaryDirectory(dir=FOLDER) as folder:
        Path(folder, "state.sqlite").write_bytes(data)
        try:
            _save_state(Path(folder))
        except InputError as error:
            # The version is outside the checksum, since a later format may have another.
            if "newer Wayside" not in str(error):
                raise


def _save_state(folder):
    with closing(AlertStore(Pipeline(SITE, paper_model()), "test", folder, Problems())) as store:
        store.outbox.add(["{}"])
        store.save()
    return folder / "state.sqlite"


# By name: the check, and a function that gives its samples.
DECODERS = {
    "message": (check_message, messages),
    "link records": (check_link_records, link_messages),
    "stream": (check_stream, lambda: [b"\x30\x07\x00\x02inabc\xd0\x00\x31\x84\x01\x00\x02in" + bytes(128)]),
    "site": (check_site, sites),
    "announcement": (check_announcement, announcements),
    "announced site": (check_announced_site, sites),
    "envelope": (check_envelope, lambda: [SIGNED]),
    "bundle": (check_bundle, lambda: [(SHIPPED_FOLDER / "paper.wayside").read_bytes()]),
    "manifest": (check_manifest, manifests),
    "traffic file": (check_traffic_file, traffic_files),
    "state": (check_state, lambda: [_save_state(FOLDER / "state").read_bytes()]),
}
