"""Which model a node runs: the one that it started with, or the newest signed bundle that it was offered."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from dataclasses import replace
from pathlib import Path
from typing import Generic, Protocol, TypeVar

from wayside_edge.atomic_files import write_atomically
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

log = logging.getLogger(__name__)

FILE_NAME = "model.signed"
# With a link method's name, or with * for any.
LINK_FILE_NAME = "model-{}.signed"


def has_link_models(state_dir: Path | None) -> bool:
    try:
        return state_dir is not None and any(state_dir.glob(LINK_FILE_NAME.format("*")))
    except OSError:
        # Opening the state file says what is wrong with the folder.
        return False


class _Model(Protocol):
    @property
    def version(self) -> int: ...
    @property
    def signed(self) -> bytes | None: ...


Model = TypeVar("Model", bound=_Model)


class Updates(ABC, Generic[Model]):
    """It has no sockets. `running` becomes another object only when the model changes."""

    def __init__(
        self, running: Model | None, trusted_keys: Collection[str], path: Path | None, shipped: bool = False
    ) -> None:
        """A `shipped` model's version is only the date of the release, so any signed one may replace it."""
        self.running = running
        self.signed = None if running is None else running.signed
        self._trusted_keys, self._path, self._shipped = trusted_keys, path, shipped
        self._digest = None if self.signed is None else signing.digest(self.signed)
        self._accepted = self._refused = 0
        self._last_refusal: dict[str, str] | None = None
        if self._path is not None:
            self._resume(self._path)

    def offer(self, payload: bytes, switch: Callable[[Model], None] = lambda _: None) -> bool:
        """Whether this is now the model. Never raises.

        `switch` is given a new model as the last step. If it raises, the model is refused.
        """
        # Clearing a retained topic sends an empty message.
        if not payload:
            return False
        if payload == self.signed:
            return True
        try:
            version = self._accept(payload, switch).version
        # Detection must go on, whatever a bundle sets off.
        except Exception as error:
            self._refuse(payload, str(error) if isinstance(error, InputError) else repr(error))
            return False
        self._accepted += 1
        log.info("accepted the model %s, version %d", self._digest, version)
        return True

    def health(self) -> dict[str, object]:
        return {
            "digest": self._digest,
            "accepted": self._accepted,
            "refused": self._refused,
            "last_refusal": self._last_refusal,
        }

    @abstractmethod
    def _parse(self, content: bytes, signed: bytes) -> Model:
        """Raises InputError."""

    @abstractmethod
    def _pack(self, bundle: Model) -> bytes: ...

    def _resume(self, path: Path) -> None:
        payload = b""
        try:
            with path.open("rb") as file:
                payload = (
                    file.read(MAX_SIGNED_BYTES) if path.stat().st_size <= MAX_SIGNED_BYTES else TOO_LARGE
                )
            stored = self._open(payload)
        except (FileNotFoundError, NotADirectoryError):
            return
        except (OSError, InputError) as error:
            self._refuse(payload, f"{path}: {error.strerror if isinstance(error, OSError) else error}")
            return
        if self.running is None or self._shipped or stored.version >= self.running.version:
            self._adopt(stored, payload)
            log.info("running the model in %s, version %d", path, stored.version)

    def _accept(self, payload: bytes, switch: Callable[[Model], None]) -> Model:
        bundle, running = self._open(payload), self.running
        if running is not None and bundle.version <= running.version:
            if bundle.version == running.version and self._pack(bundle) == self._pack(running):
                # Only the signature is new.
                bundle = running
            elif not self._shipped:
                order = "older than" if bundle.version < running.version else "no newer than"
                raise InputError(f"its version, {bundle.version}, is {order} the running {running.version}")
        self._store(payload)
        if bundle is not running:
            try:
                switch(bundle)
            except Exception:
                self._store(self.signed)
                raise
        self._adopt(bundle, payload)
        return bundle

    def _open(self, payload: bytes) -> Model:
        if payload == TOO_LARGE or len(payload) > MAX_SIGNED_BYTES:
            raise InputError(f"it is larger than {MAX_BUNDLE_BYTES >> 20} MiB")
        return self._parse(signing.verify(payload, self._trusted_keys), payload)

    def _store(self, payload: bytes | None) -> None:
        if self._path is None:
            return
        try:
            if payload is None:
                self._path.unlink(missing_ok=True)
            else:
                self._path.parent.mkdir(parents=True, exist_ok=True)
                write_atomically(self._path, payload)
        except OSError as error:
            raise InputError(f"cannot save {self._path.name}: {error.strerror}") from error

    def _adopt(self, bundle: Model, payload: bytes) -> None:
        self.running, self.signed, self._shipped = bundle, payload, False
        self._digest = signing.digest(payload)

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
        self, bundle: Bundle, trusted_keys: Collection[str], state_dir: Path | None, shipped: bool
    ) -> None:
        super().__init__(bundle, trusted_keys, None if state_dir is None else state_dir / FILE_NAME, shipped)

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
