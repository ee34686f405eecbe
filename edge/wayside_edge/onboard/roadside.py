"""What a vehicle takes from roadside nodes: every site that it hears of, and the models of those in use."""

import logging
from collections.abc import Collection

from wayside_edge.errors import InputError
from wayside_edge.models.updates import ModelUpdates
from wayside_edge.node.mqtt.connection import Connection
from wayside_edge.node.site_announcement import decode_announcement
from wayside_edge.onboard.onboard import Onboard

log = logging.getLogger(__name__)

# Sites whose model is kept after leaving them, and cannot be replaced by an older one.
REMEMBERED_MODELS = 8


class Roadside:
    def __init__(
        self, connection: Connection, onboard: Onboard, prefix: str, trusted_keys: Collection[str]
    ) -> None:
        self._connection, self._onboard = connection, onboard
        self._prefix, self._trusted_keys = prefix, trusted_keys
        self._updates: dict[str, ModelUpdates] = {}
        self._followed: set[str] = set()
        self._refused = 0
        self._last_refusal: str | None = None
        connection.follow(f"{prefix}/+/site")

    def receive(self, topic: str, payload: bytes) -> None:
        name, level = topic.split("/")[-2:]
        if level == "model":
            if name in self._updates and self._updates[name].offer(payload):
                self._onboard.models[name] = self._updates[name].bundle
        elif payload:
            self._learn(name, payload)

    def follow_models(self) -> None:
        """Models are large, so only those of the sites in use are asked for."""
        wanted = set(self._onboard.whereabouts)
        for name in self._followed - wanted:
            self._connection.unfollow(f"{self._prefix}/{name}/model")
        for name in wanted - self._followed:
            known = self._updates.pop(name, None)
            self._updates[name] = known or ModelUpdates(
                self._onboard.built_in, self._trusted_keys, None, shipped=True, site_name=name
            )
            self._connection.follow(f"{self._prefix}/{name}/model")
        self._followed = wanted
        for name in [name for name in self._updates if name not in wanted][:-REMEMBERED_MODELS]:
            del self._updates[name]
            self._onboard.models.pop(name, None)

    def health(self) -> dict[str, object]:
        return {
            "sites": {name: self._updates[name].health() for name in self._onboard.whereabouts},
            "announcements": {"refused": self._refused, "last_refusal": self._last_refusal},
        }

    def _learn(self, name: str, payload: bytes) -> None:
        try:
            announcement = decode_announcement(payload)
            if announcement.site.name != name:
                raise InputError("a site was announced on another's topic")
        except InputError as error:
            if str(error) != self._last_refusal:
                log.warning("refused: %s", error)
            self._refused, self._last_refusal = self._refused + 1, str(error)
        else:
            self._onboard.learn_site(announcement)
