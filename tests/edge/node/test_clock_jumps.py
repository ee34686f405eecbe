"""A node whose time of day jumps, as a real process. Its clocks run fast, so that ticks come quickly."""

import signal
import time
from dataclasses import replace

import pytest

from support.live import Bench, batches, saved_state
from support.models import speed_rule
from support.traffic import START_S, alerts_for, drive, incident_traffic, reports_at, shifted

SPEED = 20
YEAR_S = 365 * 86_400
# How far the node's clock is from the senders': a boot in 1970, NTP, and then mistakes both ways.
ERRORS_S = (100 - START_S, 0, 600, -20, -3600, 10 * YEAR_S)
JUMPING_CLOCK = f"""
import signal, time
from wayside_edge.node.mqtt import inbox
from wayside_edge.node import feed
errors_s, real = list({ERRORS_S}), time.monotonic
time.monotonic = lambda: (real() - ORIGIN_S) * {SPEED}
time.time = lambda: {START_S} + time.monotonic() + errors_s[0]
signal.signal(signal.SIGUSR1, lambda *_: errors_s.pop(0))
# Sleeps are in real seconds, so a backlog would seem that much older.
inbox._GATHER_S = 0.02
feed.MAX_WAIT_S = inbox.MAX_WAIT_S = 1e6
"""


@pytest.mark.parametrize("incident", [False, True])
def test_no_alert_opens_or_ends_and_inference_goes_on(tmp_path, broker, incident):
    bench = Bench(tmp_path, broker)
    # An incident that was open before the first jump, or one that was over.
    options = ("--state-dir", saved_state(tmp_path / "state", until_s=550 if incident else 900))
    traffic = shifted(drive(duration_s=3000, slowdowns=[(-100, 3000, 900, 5.0)] * incident), -100)
    origin_s, sent_s = time.monotonic(), START_S
    with (
        bench.listen() as listener,
        bench.fork_node(*options, prepare=f"ORIGIN_S = {origin_s}\n{JUMPING_CLOCK}") as node,
    ):
        listener.wait_for("health", status="up")

        def drive_on():
            """Sends what is due, and returns the senders' time."""
            nonlocal sent_s
            now_s = START_S + (time.monotonic() - origin_s) * SPEED
            listener.send(
                batches(traffic[(traffic.time_s >= max(sent_s, now_s - 2)) & (traffic.time_s < now_s)])
            )
            return (sent_s := now_s)

        for error_s in ERRORS_S:
            if error_s != ERRORS_S[0]:
                node.process.send_signal(signal.SIGUSR1)
            wanted_s = drive_on() + error_s + 15

            def keeps_up(health, wanted_s=wanted_s):
                drive_on()
                # The first health can come before any segments.
                segments = (listener.values("segments") or [{"time": None}])[-1]
                return all(
                    0 <= (at_s or 0) - wanted_s < 300 for at_s in (health["last_tick"], segments["time"])
                )

            health = listener.wait_for("health", keeps_up)
            assert "unknown" not in {one["state"] for one in listener.values("segments")[-1]["segments"]}
            assert health["late"] == 0
            assert health["last_inference_age_s"] < 300
        alerts = node.stop()
    assert {(alert["id"], alert["state"]) for alert in alerts} <= {("test-000001", "update")}
    assert incident or not alerts


@pytest.mark.parametrize("clock", ["receive", "message"])
def test_one_message_from_years_ahead_changes_nothing(tmp_path, broker, clock):
    bench, stray = Bench(tmp_path, broker), reports_at(999, 0, 500, 0.0)
    if clock == "message":
        traffic = incident_traffic(headway_s=7.0)
        expected = [alert.as_dict() for alert in alerts_for(traffic, speed_rule())]
    else:
        traffic, expected = shifted(drive(duration_s=100), time.time() - START_S - 100), []
    payloads = batches(traffic)
    payloads[20:20] = batches(replace(stray, time_s=traffic.time_s[:1] + 5 * YEAR_S))
    with bench.listen() as listener, bench.fork_node("--clock", clock) as node:
        listener.wait_for("health", status="up")
        listener.send(payloads)
        last_s = traffic.time_s[-1]
        listener.wait_for("segments", lambda segments: -10 < (segments["time"] or 0) - last_s < 100)
        assert node.stop() == expected
