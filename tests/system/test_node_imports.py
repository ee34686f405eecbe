"""What a roadside node holds in memory once it has done all of its work."""

import re

from support.live import Bench, batches
from support.traffic import incident_traffic

# Each takes a megabyte or more.
NOT_NEEDED = {"ssl", "hashlib", "cryptography", "urllib.request", "email", "importlib.metadata"}


def test_a_roadside_node_imports_no_tools_no_on_board_code_and_no_openssl(tmp_path, broker, monkeypatch):
    monkeypatch.setenv("PYTHONVERBOSE", "1")
    with Bench(tmp_path, broker).running("--clock", "message", "--state-dir", tmp_path) as (node, listener):
        listener.send(batches(incident_traffic(headway_s=7.0)))
        listener.wait_for("alerts", state="end")
        node.stop()
        imported = set(re.findall(r"^import '([\w.]+)'", node.log(), re.MULTILINE))
    assert not imported & NOT_NEEDED
    modules = {name for name in imported if name.startswith("wayside_")}
    assert "wayside_edge.alerts.manager" in modules
    assert {name.split(".")[0] for name in modules} == {"wayside_edge"}
    assert [name for name in modules if name.startswith("wayside_edge.onboard")] == []
