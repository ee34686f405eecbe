"""One incident after another, while acknowledgements are dropped, the link fails and the broker restarts."""

import json
import random
from collections import Counter
from contextlib import ExitStack

from support.brokers import Listener, mosquitto, wait_until
from support.live import Bench, batches
from support.proxy import PUBACK, Proxy
from support.traffic import drive, shifted
from wayside_edge.node.mqtt.address import BrokerAddress
from wayside_sim.harness.broker import LOOPBACK, free_port

ROUND_S = 600
INCIDENT = drive(duration_s=ROUND_S, headway_s=14.0, slowdowns=[(150, 260, 900, 5.0)])
FAULTS = ("dropped acknowledgements", "dead links", "broker restarts")
# Ten minutes of traffic pass in under a second, so the node's waits are shortened too.
IMPATIENT = """
from wayside_edge.node.mqtt import outbox, output_guard, subscriber
outbox._FIRST_RESEND_S = output_guard.PATIENCE_S = subscriber._FIRST_RETRY_S = 0.2
output_guard._WITHHELD_S = (0.2,)
"""


def alert_through_outages(folder, hours):
    rng, luck, address = random.Random(0), random.Random(1), BrokerAddress(LOOPBACK, free_port())
    arrived, faults, sent = [], Counter(), 0
    with ExitStack() as broker, Proxy(address) as proxy:

        def drops_some(kind, _):
            return kind == PUBACK and luck.random() < 0.5

        def restart_broker():
            broker.close()
            broker.enter_context(mosquitto(address.port))
            reader = broker.enter_context(Listener(address, "test", ("alerts", "progress", "health")))
            reader.messages["alerts"] = arrived
            return reader

        def reconnect():
            reader.messages["progress"].clear()
            proxy.admit_anew()
            reader.wait_for("progress", lambda _: True, received=sent)

        reader = restart_broker()
        with Bench(folder, proxy.address).fork_node(
            "--clock=message", "--state-dir", folder, prepare=IMPATIENT
        ) as node:
            reader.wait_for("progress", received=0)
            for number in range(round(hours * 3600 / ROUND_S)):
                faults[fault := rng.choice(FAULTS)] += 1
                proxy.drops = drops_some if fault == FAULTS[0] else lambda *_: False
                proxy.swallowing, proxy.swallowed = fault != FAULTS[0], b""
                reader.send(payloads := batches(shifted(INCIDENT, number * ROUND_S), 400))
                sent += len(payloads)
                if fault == FAULTS[0]:
                    reader.wait_for("progress", received=sent)
                    continue
                wait_until(lambda count=sent: b'{"received": %d}' % count in proxy.swallowed, "the node")
                if fault == FAULTS[2]:
                    # Held back, so that the node cannot return before its reader.
                    proxy.hangs_up = lambda *_: True
                    reader = restart_broker()
                    proxy.hangs_up = lambda *_: False
                reconnect()
            proxy.drops = lambda *_: False
            reader.wait_for("health", alerts_waiting=0, received=sent)
            decided = node.stop()
            reader.wait_for("health", status="down", alerts_lost=0)
    assert [json.loads(text) for text in dict.fromkeys(one.payload for one in arrived)] == decided
    alerts = sum(one["state"] == "new" for one in decided)
    assert alerts >= faults.total()
    return (
        f"{hours:g} hours, in rounds of {', '.join(f'{name} ({count})' for name, count in faults.items())}: "
        f"none lost or out of order of {alerts} alerts in {len(decided)} messages, "
        f"with {len(arrived) - len(decided)} repeats"
    )
