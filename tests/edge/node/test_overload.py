"""More than the node can take: whole vehicles are shed, the limits hold, and health says so."""

import json
import time
from collections import Counter

import numpy as np
import pytest

from support.brokers import needs_mosquitto
from support.forks import EAGER
from support.live import Bench, batches
from support.traffic import START_S, reports_at
from support.wire import CAR, wsmp
from wayside_edge.ingest.admission import MAX_VEHICLES, MAX_WAITING_REPORTS, Admission
from wayside_edge.ingest.formats import native
from wayside_edge.ingest.intake import Intake
from wayside_edge.ingest.load_shedding import KeptShare, Load
from wayside_edge.ingest.new_ids import MAX_REMEMBERED
from wayside_sim.radio.encoders import encode_bsm, encode_cam

CAPACITY_PER_S = 2000
# A slow board, which writes down whose reports it has got through.
SLOW_BOARD = f"""
import json, time
from wayside_edge.pipeline import Pipeline
add, log = Pipeline.add, open(LOG, "w", buffering=1)
def add_slowly(pipeline, reports):
    time.sleep(len(reports) / {CAPACITY_PER_S})
    print(json.dumps([reports.vehicle.tolist(), reports.speed_mps.tolist()]), file=log)
    add(pipeline, reports)
Pipeline.add = add_slowly
"""


def fleet(vehicles, time_s, speed_mps=28.0):
    return reports_at(np.arange(vehicles), time_s, np.linspace(0, 1400, vehicles), speed_mps)


@needs_mosquitto
def test_at_five_times_capacity_whole_vehicles_are_shed(tmp_path, broker):
    bench, log = Bench(tmp_path, broker), tmp_path / "log"
    vehicles, rounds = 5 * CAPACITY_PER_S // 10, 0
    prepare = f"LOG = {str(log)!r}\n{SLOW_BOARD}"
    with bench.listen() as listener, bench.fork_node(prepare=prepare, environment=EAGER) as node:
        listener.wait_for("health", status="up")
        start_s = time.monotonic()

        def drive_on(health):
            nonlocal rounds
            while rounds < (time.monotonic() - start_s) * 10:
                # The speed says which round a report is from.
                listener.send(batches(fleet(vehicles, time.time() - START_S, 20 + rounds / 100)))
                rounds += 1
            return health["share_kept"] <= 0.25 and health["shed"] > 40 * vehicles

        health = listener.wait_for("health", drive_on)
        node.stop()
        last = listener.wait_for("health", status="down")
    assert (health["status"], health["overflowed"]) == ("degraded", 0)
    assert health["problems"] == ["overloaded: whole vehicles are being shed"]
    heard = {}
    for line in log.read_text().splitlines():
        for vehicle, speed_mps in zip(*json.loads(line), strict=True):
            heard.setdefault(vehicle, []).append(round((speed_mps - 20) * 100))
    latest = max(numbers[-1] for numbers in heard.values())
    followed = [numbers for numbers in heard.values() if numbers[-1] >= latest - 1]
    assert len(followed) == pytest.approx(last["share_kept"] * vehicles, rel=0.4)
    # Each without a gap, from its first or second report on.
    assert all(numbers == list(range(min(numbers[0], 1), numbers[-1] + 1)) for numbers in followed)


def test_the_share_settles_under_a_steady_overload_and_recovers_after_it():
    share, queued_s, values = KeptShare(), 0.0, []
    for now_s in np.arange(0, 200, 0.25):
        # Five times capacity for 150 s, and then half. A report that is shed still costs 5%.
        queued_s += 0.25 * (5 if now_s < 150 else 0.5)
        cost = 0.05 + 0.95 * share.value
        busy_s = min(0.25, queued_s * cost)
        queued_s = min(queued_s - busy_s / cost, 4)
        share.adapt(now_s, Load(queued_s / 2, busy_s, 0.0, share.value))
        values.append(share.value)
    (settled,) = set(values[4 * 40 : 4 * 150])
    assert 0.05 < settled < (1 / 5 - 0.05) / 0.95
    assert values[-1] == 1


def test_a_backlog_that_shedding_cannot_help_sheds_nothing():
    share = KeptShare()
    for now_s in np.arange(0, 20, 0.25):
        share.adapt(now_s, Load(backlog=2.0, busy_s=0.25, fullness=0.1, kept_part=0.01))
    assert share.value == 1


def run_seconds(admission, seconds, reports_of):
    """What is admitted in each second."""
    admitted = []
    for second in seconds:
        admitted.append(admission.admit(reports_of(second), START_S + second))
        admission.adapt(second, Load(0.0, 0.0, admission.fullness, 1.0))
        assert admission.vehicles <= MAX_VEHICLES
    return admitted


def test_too_many_vehicles_are_thinned_evenly_and_the_same_ones_stay():
    admission = Admission()
    admitted = run_seconds(admission, range(45), lambda second: fleet(2 * MAX_VEHICLES + 500, second))
    (kept,) = {tuple(reports.vehicle) for reports in admitted[-12:]}
    assert MAX_VEHICLES / 2 < len(kept) < MAX_VEHICLES
    quarters = np.histogram(kept, 4, (0, 2 * MAX_VEHICLES + 500))[0]
    assert quarters == pytest.approx(len(kept) / 4, rel=0.1)
    run_seconds(admission, range(45, 85), lambda second: fleet(100, second))
    assert admission.kept_share.value == 1


def test_reports_that_wait_for_their_tick_are_bounded():
    admission, crowd = Admission(), reports_at(np.arange(60_000) % 2000, 1.0, 500.0, 28.0)
    assert sum(len(admission.admit(crowd, START_S + 1)) for _ in range(5)) == MAX_WAITING_REPORTS
    admission.adapt(0.0, Load(0.0, 0.0, admission.fullness, 1.0))
    kept = Counter(admission.admit(crowd, START_S + 5).vehicle.tolist())
    assert len(kept) == pytest.approx(2000 * admission.kept_share.value, rel=0.1)
    assert (set(kept.values()), admission.kept_share.value < 1) == ({30}, True)


def test_floods_are_turned_away_before_decoding_and_vehicles_are_not():
    admission = Admission()
    admission.admit(reports_at([7] * 300, 0.0, 500.0, 0.0), START_S)
    admission.admit(reports_at(np.arange(MAX_REMEMBERED + 1) + 1000, 0.0, 500.0, 0.0), START_S)
    assert (admission.vehicles, admission.new_ids.flooding) == (0, True)
    assert [admission.wanted[sender] for sender in (7, 7, "new", "newer", "new")] == [False] * 4 + [True]
    run_seconds(admission, range(5, 20, 5), lambda second: fleet(3, second))
    assert (admission.wanted[7], admission.wanted["newest"]) == (True, True)


def test_every_format_is_shed_by_the_same_vehicles():
    wanted = {vehicle: vehicle % 3 == 0 for vehicle in (*range(120, 132), 300, 301, 2**32 - 1, 2**32 - 2)}
    cars = [CAR._replace(vehicle_id=vehicle) for vehicle in wanted]
    payloads = [encode(car) for encode in (native.encode, encode_bsm, encode_cam) for car in cars]
    payloads += [wsmp(car)[2:] for car in cars] + [native.encode_batch(cars), b"", b"garbage"]
    intake = Intake("receive", 10, logged=False)
    reports = intake.take([(CAR.time_s, payload) for payload in payloads], CAR.time_s, wanted)
    assert reports.vehicle.tolist() == [vehicle for vehicle in wanted if wanted[vehicle]] * 5
    counts = intake.counts
    assert (counts.shed, counts.shed_messages, counts.received, counts.rejected) == (50, 40, 27, 2)
