"""The dashboard's connection to the broker. It publishes nothing, and leaves no last will."""

import logging
import secrets

from wayside_edge.node.mqtt.address import BrokerAddress
from wayside_edge.node.mqtt.block_client import new_client
from wayside_edge.node.mqtt.client import WatchedClient
from wayside_edge.node.mqtt.subscriber import Subscriber
from wayside_tools.dashboard.control_room import LEVELS, ControlRoom
from wayside_tools.dashboard.storage.database import Database, set_setting

log = logging.getLogger(__name__)

# Nodes are back within this time too.
_MAX_RETRY_S = 2.0
# Without these the roads are merely drawn straight, and an open alert is learned from its next message.
_OPTIONAL = ("/site", "/open-alerts")
_SESSION_SETTING = "client_id"


class Listener(Subscriber):
    def __init__(self, address: BrokerAddress, room: ControlRoom) -> None:
        filters = [f"wayside/{name}/{level}" for name in room.only or "+" for level in LEVELS]
        super().__init__(
            address,
            filters,
            lambda message: room.hear(*message),
            # A list at QoS 0 would overtake the alerts that the broker has held.
            reliable={one for one in filters if one.endswith(("/alerts", "/open-alerts"))},
            on_change=self._tell_room,
            max_retry_s=_MAX_RETRY_S,
        )
        self._room, self._session_id = room, _session_id(room.database)
        self._last_fault: str | None = None
        self.open(patient=True)

    def _new_client(self, last: WatchedClient | None) -> WatchedClient:
        keep_session = self._session_id is not None
        return new_client(self.address.client_id or self._session_id, keep_session=keep_session)

    def _tell_room(self) -> None:
        fault = self.fault
        if self.ready and (needed := [one for one in self.refused if not one.endswith(_OPTIONAL)]):
            fault = f"the broker at {self.address} refused the subscription to {needed[0]}"
        self._room.set_broker_fault(fault)
        if not self.ready:
            self._room.start_over()
        if fault not in (None, self._last_fault):
            log.warning("%s", fault)
        elif fault is None and self._last_fault is not None:
            log.info("connected to %s", self.address)
        self._last_fault = fault


def _session_id(database: Database) -> str | None:
    """Under a lasting id, the broker holds the alerts that are sent while the dashboard restarts."""
    if database.folder is None:
        return None
    if (session_id := database.setting(_SESSION_SETTING)) is None:
        # Any broker must accept these 23 characters.
        session_id = f"wayside{secrets.token_hex(8)}"
        database.write_when_possible(set_setting(_SESSION_SETTING, session_id))
    return session_id
