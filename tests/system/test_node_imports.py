"""What a roadside node holds in memory once it has done all of its work."""

import re

from support.live import Bench, batches
from support.traffic import incident_traffic


def test_a_roadside_node_imports_no_tools_and_no_on_board_code(tmp_path, broker, monkeypatch):
    monkeypatch.setenv("PYTHONVERBOSE", "1")
    with Bench(tmp_path, broker).running("--clock", "message", "--state-dir", tmp_path) as (node, listener):
        listener.send(batches(incident_traffic(headway_s=7.0)))
        listener.wait_for("alerts", state="end")
        node.stop()
        modules = set(re.findall(r"^import '(wayside_[\w.]+)'", node.log(), re.MULTILINE))
    assert "wayside_edge.alerts.manager" in modules
    assert {name.split(".")[0] for name in modules} == {"wayside_edge"}
    assert [name for name in modules if name.startswith("wayside_edge.onboard")] == []
