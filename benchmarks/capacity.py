"""What a broker, a link's fit and a simulated run cost, for sizing a large network.

python -m benchmarks.capacity
"""

import resource
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from pathlib import Path

from benchmarks.links.fit_speed import fitting_s, made_up_link
from benchmarks.rig.broker import PATIENCE_S, Sender, mosquitto
from benchmarks.rig.feeds import MAX_IN_FLIGHT
from benchmarks.rig.fleet import full_site
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from wayside_edge.detectors.links.panel import Panel
from wayside_edge.ingest.formats import native
from wayside_edge.models.bundle import load_bundle
from wayside_sim.harness.broker import LOOPBACK
from wayside_sim.radio.channel import FIELD_CHANNEL
from wayside_sim.scenarios.suites import draw_mix
from wayside_sim.sumo.recording import START_TIME_S
from wayside_sim.sumo.simulate import simulate
from wayside_training.text_tables import format_table
from wayside_training.vehicles.evaluation import evaluate_run
from wayside_training.vehicles.runs import find_runs

TOPIC = "wayside/site/vehicles/live"
# By the number that arrive together.
MESSAGES = {1: 10_000, MAX_IN_FLIGHT: 100_000}
FITTED_METHODS, FITTED_MINUTES = ("auto", "dftb", "rcid"), 5
RUNS = 3


def cpu_s_of(job: Callable[[], object], who: int = resource.RUSAGE_SELF) -> float:
    before = resource.getrusage(who)
    job()
    after = resource.getrusage(who)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def relay(work: Path, burst: int, messages: int) -> None:
    """Native reports from one publisher to one subscriber. Each burst arrives before the next is sent."""
    payloads = [native.encode(report) for report in full_site().drive(1.0, START_TIME_S)[:burst]]
    arrived, client = threading.Semaphore(0), Client(CallbackAPIVersion.VERSION2)
    client.on_subscribe = lambda *_: arrived.release()
    client.on_message = lambda *_: arrived.release()

    def expect(count: int) -> None:
        if not all(arrived.acquire(timeout=PATIENCE_S) for _ in range(count)):
            raise TimeoutError("Mosquitto lost a message")

    with mosquitto(work) as port, closing(Sender(port)) as sender:
        client.connect(LOOPBACK, port)
        client.subscribe(TOPIC)
        client.loop_start()
        try:
            expect(1)
            while sender.sent < messages:
                sender.send(TOPIC, payloads)
                expect(burst)
        finally:
            client.disconnect()
            client.loop_stop()


def figures(work: Path) -> Iterator[tuple[str, str]]:
    for burst, messages in MESSAGES.items():
        # The broker is the only child that ends meanwhile.
        broker_s = cpu_s_of(partial(relay, work, burst, messages), resource.RUSAGE_CHILDREN)
        yield f"Mosquitto, {burst} at a time", f"{round(messages / broker_s, -3):,.0f} messages a CPU-second"
    minutes, _ = made_up_link(0)
    values = {name: v.reshape(-1, FITTED_MINUTES, 1).mean(axis=1) for name, v in minutes.values.items()}
    link = Panel(minutes.start_s, 60.0 * FITTED_MINUTES, minutes.links, values, minutes.zone)
    for method in FITTED_METHODS:
        yield f"Fitting `{method}`", f"{fitting_s(method, link, [], {}):.2f} CPU-seconds a link"
    scenarios, bundle = draw_mix(0, RUNS, None), load_bundle()
    km_hours = sum(one.layout.length_m / 1000 * one.duration_s / 3600 for one in scenarios)
    started_s = time.process_time()
    for number, scenario in enumerate(scenarios):
        simulate(scenario, work / "runs" / str(number))
    yield "Simulating", f"{(time.process_time() - started_s) / km_hours:.1f} CPU-seconds a km-hour"
    runs = find_runs([work / "runs"])
    evaluating_s = sum(cpu_s_of(partial(evaluate_run, bundle, {}, [FIELD_CHANNEL], 0, run)) for run in runs)
    yield "Evaluating", f"{evaluating_s / km_hours:.1f} CPU-seconds a km-hour"


def main() -> None:
    with tempfile.TemporaryDirectory() as work:
        print(format_table(["What", "Measured"], list(figures(Path(work)))))


if __name__ == "__main__":
    main()
