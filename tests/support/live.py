"""A site, a model and traffic on disk, and the commands that a user would run on them."""

import json
import subprocess
from contextlib import closing, contextmanager

from support.brokers import TIMEOUT_S, WAYSIDE, Listener, NodeProcess
from support.forks import ForkedNode
from support.models import speed_rule, speed_rule_bundle
from support.traffic import START_S, feed, incident_traffic, straight_site, write_csv
from wayside_edge.ingest.formats import native
from wayside_edge.node.alert_store import AlertStore
from wayside_edge.node.health import Problems
from wayside_edge.pipeline import Pipeline
from wayside_edge.site.site_writer import dump_site


def wayside(*arguments):
    return subprocess.run(
        [*WAYSIDE, *map(str, arguments)], capture_output=True, text=True, timeout=3 * TIMEOUT_S
    )


def records(reports):
    columns = (
        reports.vehicle,
        reports.time_s,
        reports.lat,
        reports.lon,
        reports.speed_mps,
        reports.heading_deg,
    )
    return list(zip(*(column.tolist() for column in columns), strict=True))


def batches(reports, size=46):
    """Native messages."""
    rows = records(reports)
    return [native.encode_batch(rows[start : start + size]) for start in range(0, len(rows), size)]


def saved_state(folder, until_s=550):
    """The state of a node that saw the incident traffic up to then, and has sent its alerts."""
    pipeline, traffic = Pipeline(straight_site(), speed_rule()), incident_traffic(headway_s=7.0)
    with closing(AlertStore(pipeline, "test", folder, Problems())) as store:
        assert feed(pipeline, traffic[traffic.time_s < START_S + until_s])
        store.save()
    return folder


class Bench:
    def __init__(self, folder, broker, site=None):
        self.folder, self.broker, self.site = folder, broker, site or straight_site()
        self.site_path = folder / "site.toml"
        self.site_path.write_text(dump_site(self.site))
        self.model_path = speed_rule_bundle(folder / "model.wayside")

    def start_node(self, *options):
        files = ("--site", self.site_path, "--model", self.model_path)
        return NodeProcess(*files, "--broker", self.broker, *options, cwd=self.folder)

    def fork_node(self, *options, **changes):
        files = ("--site", self.site_path, "--model", self.model_path)
        return ForkedNode(*files, "--broker", self.broker, *options, **changes)

    def listen(self, **options):
        return Listener(self.broker, self.site.name, **options)

    @contextmanager
    def running(self, *options, status="up"):
        """A node that has subscribed, and a listener to it."""
        with self.listen() as listener, self.start_node(*options) as node:
            listener.wait_for("health", status=status)
            yield node, listener

    def publish(self, reports, *options):
        path = write_csv(self.folder / "traffic.csv", reports)
        result = wayside("publish", path, "--site", self.site_path, "--broker", self.broker, *options)
        assert result.returncode == 0, result.stderr
        return result

    def replay(self, reports):
        path = write_csv(self.folder / "traffic.csv", reports)
        result = wayside("replay", path, "--site", self.site_path, "--model", self.model_path)
        assert result.returncode == 0, result.stderr
        return [json.loads(line) for line in result.stdout.splitlines()]
