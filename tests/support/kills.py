"""kill -9 at seeded moments: while starting, detecting, saving and sending."""

import json
import random
import shutil
import sqlite3
import time
from collections import defaultdict
from contextlib import closing

import msgpack
import numpy as np

from support.brokers import Listener, wait_until
from support.live import Bench, batches
from support.proxy import Proxy
from support.traffic import START_S, drive, incident_traffic, shifted
from wayside_edge.traffic.tallies import TALLIES, Tally

TRAFFIC = incident_traffic(headway_s=7.0)
INCIDENT = TRAFFIC[TRAFFIC.time_s >= START_S + 380]
ROUND_S = 520


def on_disk(state, scratch):
    """The snapshot and the outbox. From a copy, so that it is the node that must recover the original."""
    shutil.rmtree(scratch, ignore_errors=True)
    with closing(sqlite3.connect(shutil.copytree(state, scratch) / "state.sqlite")) as database:
        (body,) = database.execute("SELECT body FROM snapshot").fetchone()
        return msgpack.unpackb(body), [text for (text,) in database.execute("SELECT body FROM outbox")]


def passages(snapshot):
    """How many vehicles what is normal rests on, in the least known segment."""
    normal = np.frombuffer(snapshot["roads"]["main"]["normal"], "<f4").reshape(TALLIES, -1)
    return normal[Tally.PASSAGES].min()


def kill_at_random(folder, broker, kills):
    """Raises unless every alert arrives and ends, and no id comes twice. Returns what happened, in words."""
    rng, state = random.Random(5), folder / "state"
    decided, caught_open, caught_unsent = set(), 0, 0
    with Proxy(broker) as proxy, Listener(broker, "test", ("alerts", "health", "progress")) as listener:
        bench = Bench(folder, proxy.address)

        def start():
            proxy.admit_anew()
            listener.messages["progress"].clear()
            return bench.fork_node("--clock=message", "--state-dir", state)

        def await_subscription():
            listener.wait_for("progress", received=0)

        def play_through(reports):
            """Returns how long the node took to start, and to work."""
            payloads, started_s = batches(reports, 200), time.monotonic()
            with start() as node:
                await_subscription()
                ready_s = time.monotonic()
                listener.send(payloads)
                listener.wait_for("progress", received=len(payloads))
                # Not counting the stop, or many kills would find a node with nothing to do.
                done_s = time.monotonic()
                node.stop()
                listener.wait_for("health", status="down", alerts_waiting=0, problems=[])
                return ready_s - started_s, done_s - ready_s

        play_through(TRAFFIC)
        starting_s, working_s = play_through(shifted(INCIDENT, ROUND_S))
        learned = passages(on_disk(state, folder / "copy")[0])
        assert learned > 20
        for number in range(2, 2 + kills):
            early, bad_link, moment = rng.random() < 0.2, rng.random() < 0.3, rng.random()
            reports = shifted(INCIDENT, number * ROUND_S)
            # On a machine of uneven speed, chance may never catch an alert that is open and unsent.
            if aimed := number == 2:
                early, bad_link, moment, reports = False, True, 0, reports[: len(reports) // 3]
            payloads = batches(reports, 200)
            with start() as node:
                if not early:
                    await_subscription()
                    proxy.swallowing, proxy.swallowed = bad_link, b""
                    listener.send(payloads)
                if aimed:
                    wait_until(lambda: node.output().endswith("\n"), "an alert")
                time.sleep(moment * (starting_s if early else working_s))
                node.process.kill()
                assert node.process.wait() == -9
                assert "damaged" not in node.log()
                decided.update(line.encode() for line in node.output().split("\n")[:-1])
            snapshot, unsent = on_disk(state, folder / "copy")
            assert passages(snapshot) >= min(learned, 80) * 0.9
            decided.update(unsent)
            caught_open += bool(snapshot["alerts"])
            caught_unsent += bool(unsent)
        play_through(shifted(drive(duration_s=700, headway_s=7.0), (kills + 3) * ROUND_S))
        wait_until(lambda: decided <= {one.payload for one in listener.messages["alerts"]}, "every alert")

    lives = defaultdict(list)
    for alert in map(json.loads, dict.fromkeys(one.payload for one in listener.messages["alerts"])):
        lives[alert["id"]].append(alert)
    issued = on_disk(state, folder / "copy")[0]["alerts_issued"]
    assert list(lives) == [f"test-{number:06d}" for number in range(1, issued + 1)]
    for life in lives.values():
        assert [alert["state"] for alert in life] == ["new", *["update"] * (len(life) - 2), "end"], life
        assert [alert["time"] for alert in life] == sorted(alert["time"] for alert in life)
    assert min(issued - 2, caught_open, caught_unsent) > 0
    assert not list(state.glob("*damaged*"))
    return (
        f"{kills:,} kills, {caught_open} with an alert open and {caught_unsent} with messages unsent: "
        f"none lost of {issued} alerts in {sum(map(len, lives.values()))} messages"
    )
