"""`wayside dashboard`: whom it answers, and its life beside a real broker."""

import json
import socket
import subprocess
from contextlib import closing

import pytest
from paho.mqtt.client import Client as MqttClient

from support import brokers
from support.brokers import TIMEOUT_S, WAYSIDE, start_broker, wait_until
from support.dashboards import Client, Desk, alert, segments, serving
from wayside_edge.cli import main
from wayside_edge.node.mqtt.address import BrokerAddress
from wayside_sim.harness.broker import LOOPBACK, free_port
from wayside_tools.dashboard.access import TOKEN_VARIABLE, access_from
from wayside_tools.dashboard.listener import Listener

TOKEN = "only-for-this-test-0123"


@pytest.fixture(autouse=True)
def no_token(monkeypatch):
    monkeypatch.delenv(TOKEN_VARIABLE, raising=False)


@pytest.fixture
def desk():
    desk = Desk()
    desk.hear("alerts", alert())
    return desk


@pytest.fixture
def client(desk):
    with serving(desk.board) as url:
        yield Client(url)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--listen", "0.0.0.0:0"], "needs a token"),
        (["--listen", "[::]:0"], "needs a token"),
        (["--listen", "0.0.0.0:0", "--token-file", "short"], "16 to 512"),
        (["--listen", "0.0.0.0:0", "--token-file", "empty"], "16 to 512"),
        (["--token", TOKEN], "cannot read that file"),
        (["--listen", "70000"], "[HOST:]PORT"),
        (["--listen", "cabinet:0"], "an IP address"),
        (["--site", "#"], "no site can have"),
        (["--state-dir", "short"], "short"),
    ],
)
def test_bad_options_are_refused_before_any_socket_is_made(tmp_path, monkeypatch, capsys, options, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "short").write_text("secret\n")
    (tmp_path / "empty").touch()
    arguments = ["dashboard", "--broker", f"mqtt://{LOOPBACK}:{free_port()}", *options]
    monkeypatch.setattr(socket.socket, "__init__", lambda *_, **__: pytest.fail("a socket was made"))
    monkeypatch.setattr("signal.signal", lambda *_: None)
    assert main(arguments) == 2
    error = capsys.readouterr().err
    assert message in error
    assert TOKEN not in error
    assert "secret" not in error


def test_the_token_comes_from_a_file_or_else_the_environment(tmp_path, monkeypatch):
    assert (access_from("0", None).host, access_from("0", None).token) == (LOOPBACK, None)
    monkeypatch.setenv(TOKEN_VARIABLE, TOKEN)
    assert access_from("0", None).token == TOKEN
    assert TOKEN not in repr(access_from("0", None))
    (tmp_path / "token").write_text(f"\ufeff{TOKEN}-from-a-file\r\n")
    assert access_from("0", tmp_path / "token").token == f"{TOKEN}-from-a-file"


def test_all_data_needs_the_token(desk):
    parts = ("state", "shapes", "alerts", "speeds", "events.csv", "link-events.csv")
    paths = [f"/api/{part}?site=test&span_s=60" for part in parts]
    with serving(desk.board, TOKEN) as url:
        for stranger in (Client(url), Client(url, TOKEN[:-1]), Client(url, TOKEN + "é")):
            assert {stranger.request(path).status for path in paths} == {401}
            assert stranger.mark(desk.alerts()[0]["key"]).status == 401
        assert desk.alerts()[0]["verdict"] is None
        assert Client(url).request("/").status == 200
        # As through a proxy, under any name.
        assert {Client(url, TOKEN).request(path, None, {"Host": "a.test"}).status for path in paths} == {200}


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "localhost:9"}, 200),
        ({"Host": "[::1]:9", "Origin": "http://[::1]:9"}, 200),
        ({"Host": "rebound.test"}, 403),
        ({"Host": "127.0.0.1.rebound.test", "Sec-Fetch-Site": "same-origin"}, 403),
        ({"Origin": "http://other.test"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "cross-site"}, 403),
        ({"Sec-Fetch-Site": "same-site"}, 403),
    ],
)
def test_other_sites_can_neither_read_nor_mark(desk, client, headers, status):
    assert client.request("/api/state", None, headers).status == status
    assert client.mark(desk.alerts()[0]["key"], headers=headers).status == status
    assert desk.alerts()[0]["verdict"] == ("right" if status == 200 else None)


def test_bad_requests_are_refused_and_every_answer_has_the_policy(desk, client):
    key = desk.alerts()[0]["key"]
    answers = [
        (200, client.request("/")),
        (404, client.request("/../server.py")),
        (404, client.request("/api/alerts?site=nowhere")),
        (400, client.request("/api/speeds?site=test&span_s=0")),
        (415, client.mark(key, headers={"Content-Type": "text/plain"})),
        (413, client.mark(key, headers={"Content-Length": "1000000"})),
        (400, client.mark(key, "maybe")),
        (400, client.mark(key, kind=[])),
        (409, client.mark("no such alert")),
    ]
    assert [answer.status for _, answer in answers] == [status for status, _ in answers]
    for _, answer in answers:
        assert answer.headers["Content-Security-Policy"].startswith("default-src 'none'; script-src 'self';")
        assert "Access-Control-Allow-Origin" not in answer.headers
    assert desk.alerts()[0]["verdict"] is None


def test_it_waits_for_the_broker_and_shows_its_loss_and_publishes_nothing(monkeypatch):
    desk, address = Desk(), BrokerAddress(LOOPBACK, free_port())
    publishers, publish = set(), MqttClient.publish
    monkeypatch.setattr(
        MqttClient, "publish", lambda one, *a, **k: publishers.add(one) or publish(one, *a, **k)
    )

    def fault():
        return desk.board.state(None)["broker_fault"]

    with closing(Listener(address, desk.board)) as listener:
        assert str(address) in wait_until(fault, "the first attempt")
        with start_broker(address.port), brokers.Listener(address, "test") as node:
            wait_until(lambda: not fault(), "the connection")
            node.send([b"x" * 2_000_000, json.dumps(segments())], "wayside/test/segments")
            node.send(['{"status": "up"}'], "wayside/test/health")
            wait_until(lambda: desk.site() and desk.states() == {"clear"}, "the segments")
            assert desk.board.state(None)["skipped"]["count"] == 1
        wait_until(fault, "the loss")
        assert (desk.site()["status"], desk.states()) == ("unreachable", {"unknown"})
        listener.check()
    assert publishers == {node.client}


def test_the_command_finds_its_site_keeps_a_mark_and_never_shows_the_token(broker, tmp_path, monkeypatch):
    monkeypatch.setenv(TOKEN_VARIABLE, TOKEN)
    options = ["--broker", str(broker), "--listen", "0", "--site", "test", "--state-dir", tmp_path]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with brokers.Listener(broker, "test") as node:
        for site in ("other", "test"):
            node.client.publish(
                f"wayside/{site}/segments", json.dumps(segments()), 1, True
            ).wait_for_publish()
        with subprocess.Popen([*WAYSIDE, "dashboard", *options], **pipes) as process:
            try:
                client = Client(url := process.stdout.readline().strip(), TOKEN)
                assert url.startswith("http://127.0.0.1:")
                assert Client(url).request(f"/api/state?token={TOKEN}").status == 401
                wait_until(lambda: client.get("state")["site"]["segments"], "the retained segments")
                assert [site["name"] for site in client.get("state")["sites"]] == ["test"]
                node.send([json.dumps(alert())], "wayside/test/alerts")
                [heard] = wait_until(lambda: client.get("alerts", site="test")["alerts"], "the alert")
                assert client.mark(heard["key"]).status == 200
            finally:
                process.terminate()
            assert process.communicate(timeout=TIMEOUT_S) == ("", "")
    assert process.returncode == 0
    assert Desk(tmp_path).alerts()[0]["verdict"] == "right"
