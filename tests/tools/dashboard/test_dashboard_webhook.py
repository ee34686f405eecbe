"""The webhook: in order, at least once, and signed."""

import base64
import hmac

import pytest

from support.dashboards import UP, Dashboard, alert, delivered, other_system
from support.traffic import START_S
from wayside_tools.dashboard import webhook
from wayside_tools.dashboard.storage.mutes import Stretch

LIFE = [alert(more="of a later version"), alert("update", 30), alert(number=2), alert("end", 90)]


@pytest.fixture
def receiver():
    with other_system() as server:
        yield server


def drain(dashboard):
    while dashboard.webhook.status()["waiting"]:
        assert dashboard.webhook.deliver() == 0


@pytest.mark.parametrize("status", [500, 404, 302])
def test_messages_wait_in_order_through_errors_and_a_restart(tmp_path, receiver, status):
    dashboard = Dashboard(tmp_path, webhook=receiver.url)
    for message in LIFE[:3]:
        dashboard.hear("alerts", message)
    dashboard.webhook.deliver()
    receiver.status = status
    assert [dashboard.webhook.deliver() for _ in range(3)] == [0.5, 1, 2]
    assert dashboard.state()["webhook"].items() >= {"fault": f"answered {status}", "waiting": 2}.items()
    dashboard, receiver.status = dashboard.restarted(webhook=receiver.url), 200
    dashboard.hear("open-alerts", {"alerts": LIFE[1:3]}, retained=True)
    dashboard.hear("alerts", LIFE[3])
    drain(dashboard)
    assert delivered(receiver) == LIFE
    assert len({request.headers["Webhook-Id"] for _, request in receiver.asked}) == len(LIFE)
    assert dashboard.restarted(webhook=receiver.url).webhook.status()["waiting"] == 0


def test_what_the_dashboard_missed_is_made_up_from_the_nodes_list(tmp_path, receiver):
    dashboard = Dashboard(tmp_path, webhook=receiver.url)
    dashboard.hear("alerts", alert())
    dashboard = dashboard.restarted(webhook=receiver.url)
    dashboard.hear("open-alerts", {"alerts": [alert(number=2)]}, retained=True)
    dashboard.hear("health", UP)
    dashboard.wait()
    drain(dashboard)
    told = [(one["id"][-1], one["state"], one.get("end_reason")) for one in delivered(receiver)]
    assert told == [("1", "new", None), ("2", "new", None), ("1", "end", "not_heard")]


def test_the_nodes_list_does_not_overtake_the_messages_that_the_broker_has_held(receiver):
    held = [alert(), *(alert("update", at_s) for at_s in range(1, 12)), alert("new", 20, 20, number=2)]
    dashboard = Dashboard(webhook=receiver.url)
    dashboard.hear("alerts", held[0])
    dashboard.hear("open-alerts", {"alerts": held[-2:]}, retained=True)
    dashboard.hear("health", UP)
    for message in held[1:]:
        dashboard.wait(0.5)
        dashboard.hear("alerts", message)
    # This one is known only from the list of a node that is down.
    dashboard.hear("open-alerts", {"alerts": [listed := alert(id="next-000001")]}, "next", retained=True)
    dashboard.wait(1)
    drain(dashboard)
    assert delivered(receiver) == [*held, listed]


def test_a_receiver_can_check_the_signature_and_see_that_an_alert_is_quiet(receiver):
    secret = "whsec_" + base64.b64encode(b"a key for this test only").decode()
    url = receiver.url.replace("//", "//room:p%40ss@")
    dashboard = Dashboard(webhook=url, key=webhook.signing_key(secret))
    dashboard.room.mutes.add([Stretch("test", "main", 0, 1500)], "", 5, START_S)
    dashboard.hear("alerts", alert())
    drain(dashboard)
    [(_, request)] = receiver.asked
    headers = request.headers
    signed = f"{headers['webhook-id']}.{headers['webhook-timestamp']}.{request.body.decode()}"
    expected = hmac.new(b"a key for this test only", signed.encode(), "sha256").digest()
    assert headers["webhook-signature"] == f"v1,{base64.b64encode(expected).decode()}"
    assert (headers["Content-Type"], headers["Wayside-Quiet"]) == ("application/json", "muted")
    assert base64.b64decode(headers["Authorization"].removeprefix("Basic ")) == b"room:p@ss"


def test_a_full_queue_loses_the_oldest_and_says_so(receiver, monkeypatch):
    monkeypatch.setattr(webhook, "MAX_WAITING_BYTES", 600)
    dashboard = Dashboard(webhook=receiver.url)
    for message in LIFE:
        dashboard.hear("alerts", message)
    drain(dashboard)
    assert (delivered(receiver), dashboard.state()["webhook"]["lost"]) == (LIFE[2:], 2)
