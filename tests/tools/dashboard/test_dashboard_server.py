"""`wayside dashboard`: whom it answers, and its life beside a real broker."""

import base64
import json
import socket
import subprocess
from contextlib import closing, contextmanager

import pytest
from paho.mqtt.client import Client as MqttClient

from support import brokers
from support.brokers import TIMEOUT_S, WAYSIDE, start_broker, wait_until
from support.dashboards import Client, Dashboard, alert, delivered, other_system, segments, serving, wzdx
from wayside_edge.cli import main
from wayside_edge.node.mqtt.address import BrokerAddress
from wayside_sim.harness.broker import LOOPBACK, free_port
from wayside_tools.dashboard.access import TOKEN_VARIABLE, access_from
from wayside_tools.dashboard.feeds import FEEDS
from wayside_tools.dashboard.listener import Listener

TOKEN = "only-for-this-test-0123"


@pytest.fixture(autouse=True)
def no_token(monkeypatch):
    monkeypatch.delenv(TOKEN_VARIABLE, raising=False)


@pytest.fixture
def dashboard():
    dashboard = Dashboard()
    dashboard.hear("alerts", alert())
    return dashboard


@pytest.fixture
def client(dashboard):
    with serving(dashboard.room) as url:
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
        (["--webhook", "ftp://127.0.0.1/secret"], "--webhook: must be a URL"),
        (["--webhook", "http://127.0.0.1:9", "--webhook-secret-file", "short"], "16 to 512"),
        (["--webhook-secret-file", "short"], "needs --webhook"),
        (["--roadworks", "http://"], "--roadworks: must be a URL"),
        (["--tiles", "http://127.0.0.1:9/tiles.png"], "--tiles: must be a URL"),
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
    assert "secret" not in error.replace("-secret-", "").replace("the secret", "")


def test_the_token_comes_from_a_file_or_else_the_environment(tmp_path, monkeypatch):
    assert (access_from("0", None).host, access_from("0", None).token) == (LOOPBACK, None)
    monkeypatch.setenv(TOKEN_VARIABLE, TOKEN)
    assert access_from("0", None).token == TOKEN
    assert TOKEN not in repr(access_from("0", None))
    (tmp_path / "token").write_text(f"\ufeff{TOKEN}-from-a-file\r\n")
    assert access_from("0", tmp_path / "token").token == f"{TOKEN}-from-a-file"


def test_all_data_needs_the_token(dashboard):
    parts = ("state", "roads", "alerts", "diagram", "history.csv", "events.csv", "link-events.csv")
    paths = [*(f"/api/{part}?site=test&span_s=60" for part in parts), *(f"/feeds/{name}" for name in FEEDS)]
    with serving(dashboard.room, TOKEN) as url:
        for stranger in (Client(url), Client(url, TOKEN[:-1]), Client(url, TOKEN + "é")):
            assert {stranger.request(path).status for path in paths} == {401}
            assert stranger.mark(dashboard.key()).status == 401
        assert dashboard.history()[0]["verdict"] is None
        assert Client(url).request("/").status == 200
        # As through a proxy, under any name.
        assert {Client(url, TOKEN).request(path, None, {"Host": "a.test"}).status for path in paths} == {200}
        for password, statuses in ((TOKEN, [200, 401]), (TOKEN[:-1], [401, 401])):
            login = {"Authorization": f"Basic {base64.b64encode(f'waze:{password}'.encode()).decode()}"}
            answers = [Client(url).request(path, None, login) for path in ("/feeds/cifs.xml", "/api/state")]
            assert [answer.status for answer in answers] == statuses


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
def test_other_sites_can_neither_read_nor_mark(dashboard, client, headers, status):
    assert {client.request(path, None, headers).status for path in ("/api/state", "/feeds/iris.txt")} == {
        status
    }
    assert client.mark(dashboard.key(), headers=headers).status == status
    assert dashboard.history()[0]["verdict"] == ("right" if status == 200 else None)


def test_bad_requests_are_refused_and_every_answer_has_the_policy(dashboard, client):
    key = dashboard.key()
    answers = [
        (200, client.request("/")),
        (404, client.request("/../server.py")),
        (404, client.request("/api/alerts?site=nowhere")),
        (404, client.request("/api/events.csv?site=nowhere")),
        (400, client.request("/api/diagram?span_s=0")),
        (400, client.request("/api/history.csv?from=yesterday")),
        (400, client.post("mute", stretches=[["test", "main", 9, 1]], label="", minutes=5)),
        (400, client.post("mute", stretches=[["test", "main", 1, 9]], label="", minutes=1e9)),
        (409, client.post("acknowledge", site="\ud800", key="")),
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
    assert dashboard.history()[0]["verdict"] is None


def test_it_waits_for_the_broker_and_shows_its_loss_and_publishes_nothing(monkeypatch):
    dashboard, address = Dashboard(), BrokerAddress(LOOPBACK, free_port())
    publishers, publish = set(), MqttClient.publish
    monkeypatch.setattr(
        MqttClient, "publish", lambda one, *a, **k: publishers.add(one) or publish(one, *a, **k)
    )

    def fault():
        return dashboard.state()["broker_fault"]

    with closing(Listener(address, dashboard.room)) as listener:
        assert str(address) in wait_until(fault, "the first attempt")
        with start_broker(address.port), brokers.Listener(address, "test") as node:
            wait_until(lambda: not fault(), "the connection")
            node.send([b"x" * 2_000_000, json.dumps(segments())], "wayside/test/segments")
            node.send(['{"status": "up"}'], "wayside/test/health")
            wait_until(lambda: dashboard.site() and dashboard.states() == {"clear"}, "the segments")
            assert dashboard.state()["skipped"]["count"] == 1
        wait_until(fault, "the loss")
        assert (dashboard.site()["status"], dashboard.states()) == ("unreachable", {"unknown"})
        listener.check()
    assert publishers == {node.client}


@contextmanager
def command(broker, *options):
    """Gives the process, and a client once it has subscribed."""
    arguments = [*WAYSIDE, "dashboard", "--broker", str(broker), "--listen", "0", *options]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            client = Client(process.stdout.readline().strip(), TOKEN)
            wait_until(lambda: not client.get("state")["broker_fault"], "the subscription")
            yield process, client
        finally:
            process.kill()


def test_the_command_finds_its_site_and_open_alerts_and_never_shows_the_token(broker, tmp_path, monkeypatch):
    monkeypatch.setenv(TOKEN_VARIABLE, TOKEN)
    (tmp_path / "works.json").write_bytes(wzdx())
    with brokers.Listener(broker, "test") as node:
        for site in ("other", "test"):
            listing = json.dumps({"alerts": [alert(cause="slowdown")]})
            node.client.publish(f"wayside/{site}/open-alerts", listing, 1, True).wait_for_publish()
        with command(broker, "--site", "test", "--roadworks", tmp_path / "works.json") as (process, client):
            assert (
                Client(f"http://{LOOPBACK}:{client.port}").request(f"/api/state?token={TOKEN}").status == 401
            )
            [heard] = wait_until(lambda: client.get("state")["alerts"], "the retained alert")
            assert (heard["site"], heard["quiet"]) == ("test", "roadworks")
            assert [site["name"] for site in client.get("state")["sites"]] == ["test"]
            process.terminate()
            assert process.communicate(timeout=TIMEOUT_S) == ("", "")
    assert process.returncode == 0


def send(node, alerts):
    for message in alerts:
        node.client.publish("wayside/test/alerts", json.dumps(message), 1).wait_for_publish()


def test_kill_9_loses_no_alert_mark_acknowledgement_or_delivery(broker, tmp_path):
    life = [alert(), alert(number=2), alert("end", 60, number=2)]
    with brokers.Listener(broker, "test") as node, other_system() as receiver:
        options, receiver.status = ("--state-dir", tmp_path, "--webhook", receiver.url), 503
        with command(broker, *options) as (_, client):
            send(node, life[:1])
            [heard] = wait_until(lambda: client.get("state")["alerts"], "the alert")
            assert client.mark(heard["key"]).status == 200
            assert client.post("acknowledge", site="test", key=heard["key"]).status == 200
        # One comes and goes while no dashboard runs. amqtt holds nothing for an anonymous client.
        if brokers.USE_MOSQUITTO:
            send(node, life[1:])
        receiver.status = 200
        with command(broker, *options) as (_, client):
            if not brokers.USE_MOSQUITTO:
                send(node, life[1:])
            wait_until(lambda: len(delivered(receiver)) >= len(life), "the deliveries")
            [still] = client.get("state")["alerts"]
            assert (still["verdict"], still["acknowledged"], len(client.get("alerts")["alerts"])) == (
                "right",
                True,
                2,
            )
    assert delivered(receiver) == life
