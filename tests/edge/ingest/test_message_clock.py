"""The message clock, driven through the intake with feeds that run far faster than real time."""

import random
from math import nan

import numpy as np
import pytest

from wayside_edge.ingest.formats import native
from wayside_edge.ingest.intake import Intake
from wayside_edge.ingest.reports import Report, Reports
from wayside_sim.radio.encoders import encode_bsm, encode_cam

NOW_S = 1772431260.0
START_S = 1700000000.0
YEAR_S = 365 * 86400.0
ROGUE = 999_999


def report(vehicle, time_s):
    return Report(vehicle, time_s, 52.0, 0.9, 25.0, 10.0, nan)


def traffic(vehicles, seconds, start_s=START_S):
    """Each vehicle once a second, in time order."""
    return [
        report(vehicle, round(start_s + second + vehicle / vehicles, 3))
        for second in range(seconds)
        for vehicle in range(vehicles)
    ]


def with_rogue(feed, offset_s, copies=1):
    """After the feed's first half minute, one more sender follows every third report."""
    mixed = []
    for index, good in enumerate(feed):
        joins = index % 3 == 0 and good.time_s > START_S + 30
        mixed += [good] + [report(ROGUE, good.time_s + offset_s)] * copies * joins
    return mixed


def play(feed, encode=native.encode, cut=1, flush_each=False):
    """The intake, all that it returned, and its time after each call."""
    intake, batches, times_s = Intake("message", late_window_s=10), [], []
    messages = [(NOW_S, item if isinstance(item, bytes) else encode(item)) for item in feed]
    for first in range(0, len(messages), cut):
        batches.append(intake.take(messages[first : first + cut], NOW_S))
        if flush_each:
            intake.flush()
        times_s.append(nan if intake.clock.time_s is None else intake.clock.time_s)
    intake.flush()
    return intake, Reports.concatenate(batches), np.array(times_s)


def times_of(feed):
    return [item.time_s for item in feed]


@pytest.mark.parametrize("seed", range(40))
def test_a_feed_in_order_is_never_overtaken_and_loses_nothing(seed):
    rng = random.Random(seed)
    vehicles, time_s, feed = rng.choice([1, 2, 5, 200]), rng.choice([0.0, START_S, NOW_S + YEAR_S]), []
    for _ in range(rng.choice([2, 7, 400, 400])):
        time_s += rng.choices([0, 0.1, 1, 5, 40, 20_000], [20, 20, 10, 5, 2, 1])[0]
        feed.append(report(rng.randrange(vehicles), time_s))
    cut = rng.choice([1, 3, 50, 1000])
    intake, reports, times_s = play(feed, cut=cut, flush_each=seed % 3 == 0)
    assert reports.time_s.tolist() == times_of(feed)
    next_s = times_of(feed[cut::cut])
    assert not (times_s[: len(next_s)] > next_s).any()
    assert not (np.diff(times_s) < 0).any()
    assert intake.clock.time_s == feed[-1].time_s


@pytest.mark.parametrize("vehicles", [1, 3, 50])
def test_time_keeps_up_without_a_flush_across_hours_of_silence(vehicles):
    feed = traffic(vehicles, 30) + traffic(1, 30, START_S + 20_000)
    _, _, times_s = play(feed)
    assert feed[-1].time_s - times_s[-1] <= 12


def test_a_single_report_sets_the_time_when_idle():
    assert play([report(1, START_S)])[0].clock.time_s == START_S


@pytest.mark.parametrize("flush_each", [False, True])
@pytest.mark.parametrize("vehicles", [1, 10])
@pytest.mark.parametrize("place", [0, 1, 23, 40])
@pytest.mark.parametrize("bad_s", [5.0, NOW_S + 10 * YEAR_S])
@pytest.mark.parametrize("senders", [[0], [ROGUE], range(100, 200)], ids=["known", "stranger", "batch"])
@pytest.mark.slow
def test_one_absurd_message_neither_moves_nor_stalls_it(senders, bad_s, place, vehicles, flush_each):
    good = traffic(vehicles, 40)
    absurd = native.encode_batch([report(sender, bad_s) for sender in senders])
    intake, reports, times_s = play([*good[:place], absurd, *good[place:]], flush_each=flush_each)
    assert not ((times_s < START_S) | (times_s > good[-1].time_s)).any()
    assert good[-1].time_s - times_s[-1] <= 15
    assert intake.clock.time_s == good[-1].time_s
    assert reports.time_s[reports.time_s != bad_s].tolist() == times_of(good)


@pytest.mark.parametrize("vehicles", [1, 4, 60])
@pytest.mark.parametrize("offset_s", [-10 * YEAR_S, -3600, -19, 19, 3600, 10 * YEAR_S])
@pytest.mark.slow
def test_one_talkative_sender_with_a_wrong_clock(offset_s, vehicles):
    good = traffic(vehicles, 120)
    intake, reports, times_s = play(with_rogue(good, offset_s, copies=10), cut=25)
    assert reports.time_s[reports.vehicle != ROGUE].tolist() == times_of(good)
    assert not (np.diff(times_s) < 0).any()
    assert 0 <= good[-1].time_s - times_s[-1] <= 12
    assert intake.clock.time_s == good[-1].time_s
    if abs(offset_s) >= 3600:
        assert not (reports.time_s[reports.vehicle == ROGUE] - offset_s > START_S + 50).any()
        assert (intake.counts.rejected if offset_s > 0 else intake.counts.late) > 0


@pytest.mark.parametrize("vehicles", [1, 50])
@pytest.mark.parametrize("earlier_s", [0, 5 * YEAR_S])
@pytest.mark.slow
def test_a_second_run_is_followed_from_its_first_report(vehicles, earlier_s):
    intake, _, _ = play(traffic(vehicles, 100))
    second = traffic(vehicles, 40, START_S - earlier_s)
    batches = [intake.take([(NOW_S, native.encode(item))], NOW_S) for item in second]
    intake.flush()
    assert Reports.concatenate(batches).time_s.tolist() == times_of(second)
    assert intake.clock.time_s == second[-1].time_s


def test_reports_behind_the_window_are_late():
    feed = [*traffic(50, 60), report(1, START_S + 55), report(2, START_S + 20)]
    intake, reports, _ = play(feed, cut=100)
    assert reports.time_s[-1] == START_S + 55
    assert intake.counts.late == 1


def encode_mixed(item):
    return (encode_cam if item.vehicle_id % 2 else encode_bsm)(item)


@pytest.mark.parametrize("encode", [encode_bsm, encode_cam, encode_mixed])
def test_wrapping_times_keep_their_spacing_across_wraps_and_gaps(encode):
    feed = traffic(10, 150) + traffic(10, 150, START_S + 190)
    intake, reports, _ = play(feed, encode, cut=64)
    assert abs(reports.time_s[0] - NOW_S) <= 33
    # The first CAM of a mixed feed is placed on the report before it, 0.1 s early.
    tolerance_s = 0.101 if encode is encode_mixed else 0.001
    assert np.ptp(reports.time_s - times_of(feed)) <= tolerance_s
    assert intake.clock.time_s == reports.time_s.max()


@pytest.mark.parametrize("encode", [encode_bsm, encode_cam])
@pytest.mark.parametrize("offset_s", [-18.8, -9, -6, -4, 4, 8, 25, 45])
@pytest.mark.slow
def test_a_wrong_wrapping_clock_adds_no_turns_to_others(encode, offset_s):
    # Each vehicle stays for 20 s, so newcomers keep meeting the wrong clock.
    good = [
        item._replace(
            vehicle_id=item.vehicle_id + 10 * int((item.time_s - START_S + 2 * item.vehicle_id) / 20)
        )
        for item in traffic(10, 300)
    ]
    intake, reports, _ = play(with_rogue(good, offset_s), encode, cut=64)
    good_s = reports.time_s[reports.vehicle != ROGUE]
    assert np.ptp(good_s - times_of(good)) <= 0.001
    assert intake.clock.time_s == good_s[-1]


def test_wrapping_times_take_their_date_from_native_reports():
    feed = traffic(6, 200)
    encoders = [native.encode, encode_bsm, encode_cam]
    _, reports, _ = play(feed, lambda item: encoders[item.vehicle_id % 3](item), cut=64)
    assert reports.time_s.tolist() == times_of(feed)
