"""`wayside run --vehicle` as a process, on the receive clock."""

import time

from support.brokers import Listener, NodeProcess
from support.models import speed_rule
from support.traffic import point, straight_site
from wayside_edge.cli import main
from wayside_edge.ingest.formats import native
from wayside_edge.ingest.reports import Report
from wayside_edge.models.bundle import pack_bundle
from wayside_edge.models.signing import create_key, sign
from wayside_edge.node.site_announcement import encode_announcement
from wayside_edge.pipeline import Pipeline
from wayside_edge.site.site_writer import dump_site


def report(vehicle, time_s, along_m, speed_mps):
    return Report(vehicle, time_s, *point(along_m), speed_mps, 0.0, 0.0)


def test_it_takes_a_site_and_only_a_trusted_model_and_warns_throughout(broker, tmp_path):
    public_key, _ = create_key(tmp_path / "ours"), create_key(tmp_path / "theirs")
    (tmp_path / "van.toml").write_text(f'name = "van"\ntrusted_keys = ["{public_key}"]\n')
    site, bundle = straight_site(), pack_bundle(speed_rule(version=5))
    with (
        Listener(broker, "van", ("health", "warnings")) as van,
        NodeProcess("--vehicle", "--site", tmp_path / "van.toml", "--broker", broker) as node,
    ):
        van.wait_for("health", sites={})
        van.send(
            [b"not a site", encode_announcement(site, Pipeline(site, speed_rule()), 5)], "wayside/test/site"
        )
        van.client.publish("wayside/test/model", sign(bundle, tmp_path / "theirs"), retain=True)

        def drive_until(condition):
            def drive_on(health):
                now_s = time.time()
                queue = [
                    report(n, now_s - age, 700 + 15 * n - age, 1.0)
                    for age in range(8, -1, -1)
                    for n in range(5)
                ]
                van.send([native.encode_batch(queue), b'{"unknown": 1}'])
                van.send([native.encode(report("me", now_s, 200, 25.0))], "wayside/van/own")
                time.sleep(0.2)
                return "test" in health["sites"] and condition(health["sites"]["test"])

            return van.wait_for("health", drive_on)

        refused = drive_until(lambda model: model["refused"] == 1 and van.messages["warnings"])
        assert refused["sites"]["test"]["version"] != 5
        assert refused["announcements"]["refused"] == 1
        assert refused["rejected"] > 0
        van.client.publish("wayside/test/model", sign(bundle, tmp_path / "ours"), retain=True)
        drive_until(lambda model: model["version"] == 5)
        printed = node.stop()
    assert [warning["state"] for warning in printed if warning["type"] == "queue"].count("new") == 1
    assert (printed[0]["id"], printed[0]["distance_m"]) == ("van-000001", 400)


def test_options_that_do_not_fit_get_one_message(tmp_path, capsys):
    (site := tmp_path / "site.toml").write_text(dump_site(straight_site()))
    for options, cause in (
        ([], "--site is required"),
        (["--vehicle", "--site", str(site)], "leave out [[roads]]"),
    ):
        assert main(["run", "--broker", "mqtt://127.0.0.1:1", *options]) == 2
        assert cause in capsys.readouterr().err
