"""TLS, client certificates, passwords and the example ACL, against Mosquitto."""

import base64
import hashlib
import re
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import pytest

from support.brokers import TIMEOUT_S, Listener, mosquitto, needs_mosquitto, wait_until
from support.certificates import Authority
from support.live import Bench, batches
from support.models import speed_rule
from support.traffic import drive, incident_traffic, straight_site, write_csv
from wayside_edge.cli import main
from wayside_edge.models.bundle import pack_bundle
from wayside_edge.models.signing import create_key
from wayside_edge.node.mqtt.address import BrokerAddress

pytestmark = needs_mosquitto

ACL = Path(__file__).parents[2] / "deploy/mosquitto.acl"
USERS = re.findall(r"^user (.+)$", ACL.read_text(), re.MULTILINE)
PASSWORD = "córrect horse"


def password_setting(folder):
    salt = bytes(range(12))
    digest = hashlib.pbkdf2_hmac("sha512", PASSWORD.encode(), salt, 101)
    entry = f"$7$101${base64.b64encode(salt).decode()}${base64.b64encode(digest).decode()}"
    (folder / "passwords").write_text("".join(f"{user}:{entry}\n" for user in USERS))
    return f"password_file {folder / 'passwords'}"


@contextmanager
def strict_broker(folder, **certificate):
    """It wants a certificate and a password. Gives a bench, and the options of a client that has both."""
    authority = Authority(folder, "ca")
    server, client = authority.issue("server", **certificate), authority.issue("client")
    (folder / "password").write_text(f"{PASSWORD}\r\n")
    settings = f"cafile {authority.path}\ncertfile {server[0]}\nkeyfile {server[1]}\nrequire_certificate true"
    with mosquitto(settings=f"{settings}\n{password_setting(folder)}") as address:
        bench = Bench(folder, replace(address, secure=True))
        write_csv(folder / "few.csv", drive(duration_s=20))
        options = {"--ca-file": authority.path, "--cert-file": client[0], "--key-file": client[1]}
        yield bench, options | {"--username": "reader", "--password-file": folder / "password"}


def flags(options):
    return [f"{name}={value}" for name, value in options.items() if value is not None]


def command(bench, name, options):
    """Runs a command that connects, and returns its exit status."""
    folder = bench.folder
    if name == "deploy":
        create_key(folder / "key")
    arguments = {
        "publish": [folder / "few.csv", "--speed=0"],
        "convoy": [folder / "few.csv", "--nodes=1", "--model", bench.model_path],
        "record": ["--out", folder / "recording", "--duration-s=0"],
        "deploy": [bench.model_path, "--key", folder / "key"],
    }[name]
    everywhere = {"--site": bench.site_path, "--broker": bench.broker}
    return main([name, *map(str, arguments), *flags(everywhere | options)])


def test_an_incident_is_detected_over_tls_with_a_certificate_and_a_password(tmp_path, monkeypatch):
    with strict_broker(tmp_path) as (bench, options):
        from_environment = flags(options | {"--password-file": None})
        with bench.fork_node(
            "--clock=message", *from_environment, environment={"WAYSIDE_PASSWORD": PASSWORD}
        ) as node:
            wait_until(lambda: "connected to mqtts://" in node.log(), "the connection")
            assert command(bench, "record", options) == 0
            write_csv(tmp_path / "few.csv", incident_traffic(headway_s=7.0))
            assert command(bench, "publish", options | {"--format": "batch"}) == 0
            assert [alert["state"] for alert in node.stop()][:1] == ["new"]
            assert PASSWORD not in node.log()
        # The system's authorities are used when no file is given.
        monkeypatch.setenv("SSL_CERT_FILE", str(options["--ca-file"]))
        (tmp_path / "recording").unlink()
        assert command(bench, "record", options | {"--ca-file": None}) == 0


@pytest.mark.parametrize("name", ["publish", "convoy", "record", "deploy"])
def test_every_command_says_that_its_password_was_refused(tmp_path, monkeypatch, capsys, caplog, name):
    monkeypatch.setenv("WAYSIDE_PASSWORD", "wrong secret")
    with strict_broker(tmp_path) as (bench, options):
        assert command(bench, name, options | {"--password-file": None}) == 2
    said = capsys.readouterr().err + caplog.text
    assert "refused the connection (Not authorized): check --username and the password" in said
    assert "secret" not in said


@pytest.mark.parametrize(
    ("certificate", "cause"),
    [({"host": "127.0.0.2"}, "mismatch.*host name"), ({"valid_in_days": 1}, "not yet valid.*clock")],
)
def test_a_wrong_server_certificate_is_refused(tmp_path, capsys, certificate, cause):
    with strict_broker(tmp_path, **certificate) as (bench, options):
        assert command(bench, "publish", options) == 2
    assert re.search(f"fails verification.*{cause}", capsys.readouterr().err)


def test_each_mistake_gets_one_message(tmp_path, capsys):
    other = Authority(tmp_path, "other")
    stranger, locked = other.issue("stranger"), other.issue("locked", passphrase=b"x")
    no_certificate = {"--cert-file": None, "--key-file": None}
    with strict_broker(tmp_path) as (bench, options):
        plain = {"--broker": replace(bench.broker, secure=False)}
        for change, cause in (
            ({"--ca-file": None}, "fails verification"),
            ({"--ca-file": other.path}, "fails verification"),
            (no_certificate, "refused the client certificate"),
            ({"--cert-file": stranger[0], "--key-file": stranger[1]}, "refused the client certificate"),
            ({"--username": None, "--password-file": None}, "may want a --username"),
            (plain | no_certificate | {"--ca-file": None}, "may want mqtts://"),
            (plain, "starts with mqtts://"),
            ({"--key-file": stranger[1]}, "the key that belongs to it"),
            ({"--cert-file": locked[0], "--key-file": locked[1]}, "the key is encrypted"),
            ({"--cert-file": None}, "--key-file needs --cert-file"),
            ({"--ca-file": bench.site_path}, "holds no PEM certificate"),
            ({"--ca-file": tmp_path / "absent"}, "absent: No such file"),
            ({"--username": None}, "needs --username"),
            ({"--password-file": None, "--password": "secret"}, "cannot read that file"),
        ):
            assert command(bench, "publish", options | change) == 2
            (line,) = capsys.readouterr().err.splitlines()
            assert cause in line
            assert "secret" not in line


def test_a_node_keeps_trying_a_broker_that_it_cannot_verify_and_says_why(tmp_path):
    with strict_broker(tmp_path) as (bench, _), bench.fork_node("--state-dir", tmp_path) as node:
        wait_until(lambda: "fails verification" in node.log(), "the refusal")
        node.stop()


@contextmanager
def acl_broker(folder):
    with mosquitto(settings=f"acl_file {ACL}\n{password_setting(folder)}") as address:
        yield lambda user: BrokerAddress(address.host, address.port, False, None, user, PASSWORD.encode())


def test_every_role_can_do_its_work_under_the_example_acl(tmp_path, monkeypatch):
    monkeypatch.setenv("WAYSIDE_PASSWORD", PASSWORD)
    environment = {"WAYSIDE_PASSWORD": PASSWORD}
    site = straight_site("a12-north", trusted_keys=(create_key(tmp_path / "key"),))
    (tmp_path / "van.toml").write_text('name = "van-17"\n')
    (tmp_path / "new.wayside").write_bytes(pack_bundle(speed_rule(2)))
    with acl_broker(tmp_path) as login, ExitStack() as stack:
        bench = Bench(tmp_path, login("reader"), site)
        reader = stack.enter_context(bench.listen())
        stack.enter_context(
            bench.fork_node("--clock=message", "--username=a12-north", environment=environment)
        )
        reader.wait_for("health", status="up")
        radio = stack.enter_context(Listener(login("a12-north-stack"), site.name))
        radio.send(batches(incident_traffic(headway_s=7.0)))
        reader.wait_for("alerts", state="end")
        assert reader.messages["segments"]
        deployment = {"--key": tmp_path / "key", "--site": bench.site_path, "--broker": bench.broker}
        assert main(["deploy", str(tmp_path / "new.wayside"), *flags(deployment), "--username=deployer"]) == 0

        van = ("--vehicle", "--site", tmp_path / "van.toml", "--username=van-17")
        stack.enter_context(bench.fork_node(*van, environment=environment))
        health = stack.enter_context(Listener(login("reader"), "van-17"))
        health.wait_for("health")
        radio = stack.enter_context(Listener(login("van-17-stack"), "van-17"))
        own = batches(drive(duration_s=1)[10:11])
        health.wait_for(
            "health", lambda now: radio.send(own, "wayside/van-17/own") or site.name in now["sites"]
        )


def test_the_example_acl_lets_nobody_speak_for_another(tmp_path):
    writers = {
        "a12-north/alerts": "a12-north",
        "a12-north/site": "a12-north",
        "a12-north/health": "a12-north",
        "a12-north/corridor/a12-south": "a12-north",
        "a12-south/corridor/a12-north": "a12-south",
        "a12-north/links/x": "a12-north-links",
        "a12-north/deploy": "deployer",
        "a12-north/vehicles/x": "a12-north-stack",
        "van-17/own": "van-17-stack",
        "van-17/warnings": "van-17",
        "van-17/site": None,
    }
    with acl_broker(tmp_path) as login, ExitStack() as stack:
        clients = {user: stack.enter_context(Listener(login(user), "+", ["#"])) for user in USERS}
        for user, listener in clients.items():
            for topic in writers:
                listener.client.publish(f"wayside/{topic}", user, qos=1).wait_for_publish(TIMEOUT_S)
        for listener in clients.values():
            # Its answer comes after everything that the broker had for this client.
            listener.client.publish("nothing", qos=1).wait_for_publish(TIMEOUT_S)
    heard = {
        (message.topic.removeprefix("wayside/"), message.payload.decode())
        for listener in clients.values()
        for level in listener.messages.values()
        for message in level
    }
    assert heard == {(topic, user) for topic, user in writers.items() if user}
    assert set(clients["reader"].messages) == {"alerts", "site", "health"}
    assert set(clients["a12-north-doctor"].messages) == {"vehicles", "links", "health"}
