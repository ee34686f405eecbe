"""Which model runs: the one at the start, the newest signed bundle, or one it was ordered back to."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Generic, Protocol, TypeVar

from wayside_edge.errors import InputError
from wayside_edge.models import signing
from wayside_edge.models.bundle import (
    MAX_BUNDLE_BYTES,
    MAX_SIGNED_BYTES,
    TOO_LARGE,
    Bundle,
    pack_bundle,
    parse_bundle,
)
from wayside_edge.models.return_orders import ReturnOrder, parse_order
from wayside_edge.models.stored_models import Slot, StoredModels

log = logging.getLogger(__name__)


class _Model(Protocol):
    @property
    def version(self) -> int: ...
    @property
    def signed(self) -> bytes | None: ...


Model = TypeVar("Model", bound=_Model)


class Updates(ABC, Generic[Model]):
    """It has no sockets. `running` becomes another object only when the model changes."""

    def __init__(
        self,
        running: Model | None,
        trusted_keys: Collection[str],
        state_dir: Path | None,
        shipped: bool,
        site_name: str,
        link_method: str | None,
    ) -> None:
        """A `shipped` model's version is only the date of the release, so any signed one may replace it."""
        self.running = self._built_in = running
        # The running model's signed form, or the order by which it runs. Vehicles are sent this.
        self.signed = None if running is None else running.signed
        self._trusted_keys, self._shipped = trusted_keys, shipped
        self._site_name, self._link_method = site_name, link_method
        self._stored = StoredModels(state_dir, link_method)
        # The deployed bundle that runs, and the version and digest of the newest one accepted.
        self._deployed: bytes | None = None
        self._newest: tuple[int, str] | None = None
        self._digest = None if self.signed is None else signing.digest(self.signed)
        self._last_order: tuple[ReturnOrder, str] | None = None
        self._has_returned = False
        self._accepted = self._refused = 0
        self._last_refusal: dict[str, str] | None = None
        self._resume()

    def offer(self, payload: bytes, switch: Callable[[Model], None] = lambda _: None) -> bool:
        """Whether this bundle or order is now in force. Never raises.

        `switch` is given a new model as the last step. If it raises, the model is refused.
        """
        # Clearing a retained topic sends an empty message.
        if not payload:
            return False
        if payload in (self.signed, self._deployed):
            return True
        try:
            content = self._verify(payload)
            if (order := parse_order(content)) is None:
                version = self._accept(self._parse(content, payload), payload, switch).version
            else:
                version = self._obey(order, payload, switch).version
        # Detection must go on, whatever a bundle sets off.
        except Exception as error:
            self._refuse(payload, str(error) if isinstance(error, InputError) else repr(error))
            return False
        self._accepted += 1
        log.info("accepted %s: running version %d", signing.digest(payload), version)
        return True

    def health(self) -> dict[str, object]:
        return {
            "digest": self._digest,
            "accepted": self._accepted,
            "refused": self._refused,
            "last_refusal": self._last_refusal,
            "order": self._last_order[1] if self._last_order and self._has_returned else None,
        }

    @abstractmethod
    def _parse(self, content: bytes, signed: bytes) -> Model:
        """Raises InputError."""

    @abstractmethod
    def _pack(self, bundle: Model) -> bytes: ...

    def _resume(self) -> None:
        payload = b""
        try:
            if payload := self._stored.read("newest"):
                stored = self._parse(self._verify(payload), payload)
                if self.running is None or self._shipped or stored.version >= self.running.version:
                    self._adopt(stored, payload)
            undone, _, payload = self._stored.read("order").partition(b" ")
            # Not verified, or removing its key would bring back the model that it undid.
            if payload and (order := parse_order(signing.unwrap(payload))):
                self._last_order = order, signing.digest(payload)
                if self._newest is not None and undone == self._newest[1].encode():
                    # First, in case the previous one can no longer be opened.
                    self._go_back(order, payload, self._built_in, None)
                    self._go_back(order, payload, *self._target(order))
        except InputError as error:
            self._refuse(payload, f"{self._stored.path}: {error}")
        if self._newest is not None and self.running is not None:
            log.info("running version %d, by %s", self.running.version, self._stored.path)

    def _accept(self, bundle: Model, payload: bytes, switch: Callable[[Model], None]) -> Model:
        running, version = self.running, bundle.version
        if self._has_returned and self._newest is not None:
            if version <= self._newest[0]:
                raise InputError(
                    f"its version, {version}, is no newer than {self._newest[0]}, which was undone"
                )
        elif running is not None and version <= running.version:
            if version == running.version and self._pack(bundle) == self._pack(running):
                # Only the signature is new.
                self._stored.write("newest", payload)
                self._adopt(running, payload)
                return running
            if not self._shipped:
                relation = "older than" if version < running.version else "no newer than"
                raise InputError(f"its version, {version}, is {relation} the running {running.version}")
        self._commit({"previous": self._deployed or b"", "newest": payload}, bundle, switch)
        self._adopt(bundle, payload)
        return bundle

    def _obey(self, order: ReturnOrder, payload: bytes, switch: Callable[[Model], None]) -> Model:
        if (order.site, order.link_method) != (self._site_name, self._link_method):
            raise InputError("it is an order for another site or another of its models")
        if self._last_order is not None and order.issued_s <= self._last_order[0].issued_s:
            raise InputError("it is no later than the last order")
        newest_version, newest_digest = self._newest or (0, "")
        if order.issued_s < newest_version:
            raise InputError(f"it was signed before version {newest_version} was trained: check the clocks")
        model, deployed = self._target(order)
        if model is None:
            raise InputError("this node has no such model to return to")
        self._commit({"order": newest_digest.encode() + b" " + payload}, model, switch)
        self._go_back(order, payload, model, deployed)
        return model

    def _target(self, order: ReturnOrder) -> tuple[Model | None, bytes | None]:
        """The model, and its signed form if it was deployed."""
        if (
            order.to == "previous"
            and self._newest is not None
            and (previous := self._stored.read("previous"))
        ):
            return self._parse(self._verify(previous), previous), previous
        return self._built_in, None

    def _verify(self, payload: bytes) -> bytes:
        if payload == TOO_LARGE or len(payload) > MAX_SIGNED_BYTES:
            raise InputError(f"it is larger than {MAX_BUNDLE_BYTES >> 20} MiB")
        return signing.verify(payload, self._trusted_keys)

    def _commit(self, files: dict[Slot, bytes], model: Model, switch: Callable[[Model], None]) -> None:
        """Writes in this order and switches, or leaves all as it was."""
        with ExitStack() as undo:
            for slot, payload in files.items():
                before = self._stored.read(slot)
                self._stored.write(slot, payload)
                undo.callback(self._stored.write, slot, before)
            if model is not self.running:
                switch(model)
            undo.pop_all()

    def _adopt(self, bundle: Model, payload: bytes) -> None:
        self.running, self.signed, self._deployed = bundle, payload, payload
        self._digest, self._shipped, self._has_returned = signing.digest(payload), False, False
        self._newest = bundle.version, self._digest

    def _go_back(
        self, order: ReturnOrder, payload: bytes, model: Model | None, deployed: bytes | None
    ) -> None:
        self.running, self.signed, self._deployed = model, payload, deployed
        self._digest = signing.digest(model.signed) if model and model.signed else None
        self._last_order, self._has_returned = (order, signing.digest(payload)), True

    def _refuse(self, payload: bytes, cause: str) -> None:
        refusal = {"digest": signing.digest(payload), "cause": cause}
        # A retained bundle comes again with every reconnection.
        if refusal != self._last_refusal:
            log.warning("refused the model %s: %s", refusal["digest"], cause)
        self._refused += 1
        self._last_refusal = refusal


class ModelUpdates(Updates[Bundle]):
    """Of the vehicle model. One is always running."""

    def __init__(
        self,
        bundle: Bundle,
        trusted_keys: Collection[str],
        state_dir: Path | None,
        shipped: bool,
        site_name: str = "",
    ) -> None:
        super().__init__(bundle, trusted_keys, state_dir, shipped, site_name, None)

    @property
    def bundle(self) -> Bundle:
        assert self.running is not None
        return self.running

    def health(self) -> dict[str, object]:
        return {"method": self.bundle.method, "version": self.bundle.version, **super().health()}

    def _parse(self, content: bytes, signed: bytes) -> Bundle:
        return replace(parse_bundle(content, "its content"), signed=signed)

    def _pack(self, bundle: Bundle) -> bytes:
        return pack_bundle(bundle)
