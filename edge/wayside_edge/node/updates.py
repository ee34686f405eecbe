"""Which model a node runs: the one that it started with, or the newest signed bundle that it was offered."""

import logging
from collections.abc import Callable, Collection
from dataclasses import replace
from pathlib import Path

from wayside_edge import signing
from wayside_edge.bundle import MAX_BUNDLE_BYTES, MAX_SIGNED_BYTES, Bundle, pack_bundle, parse_bundle
from wayside_edge.errors import InputError
from wayside_edge.node.storage import write_atomically

log = logging.getLogger(__name__)

FILE_NAME = "model.signed"


class ModelUpdates:
    """It has no sockets. `bundle` becomes another object only when the model changes."""

    def __init__(
        self, bundle: Bundle, trusted_keys: Collection[str], state_dir: Path | None, shipped: bool
    ) -> None:
        """A `shipped` model's version is only the date of the release, so any signed one may replace it."""
        self.bundle = bundle
        self.signed = bundle.signed
        self._trusted_keys = trusted_keys
        self._path = None if state_dir is None else state_dir / FILE_NAME
        self._shipped = shipped
        self._digest = None if bundle.signed is None else signing.digest(bundle.signed)
        self._accepted = self._refused = 0
        self._last_refusal: dict[str, str] | None = None
        if self._path is not None:
            self._resume(self._path)

    def offer(self, payload: bytes, switch: Callable[[Bundle], None] = lambda _: None) -> bool:
        """Whether this is now the model. Never raises.

        `switch` is given a new model as the last step. If it raises, the model is refused.
        """
        # Clearing a retained topic sends an empty message.
        if not payload:
            return False
        if payload == self.signed:
            return True
        try:
            self._accept(payload, switch)
        # Detection must go on, whatever a bundle sets off.
        except Exception as error:
            self._refuse(payload, str(error) if isinstance(error, InputError) else repr(error))
            return False
        self._accepted += 1
        log.info("accepted the model %s, version %d", self._digest, self.bundle.version)
        return True

    def health(self) -> dict[str, object]:
        return {
            "method": self.bundle.method,
            "version": self.bundle.version,
            "digest": self._digest,
            "accepted": self._accepted,
            "refused": self._refused,
            "last_refusal": self._last_refusal,
        }

    def _resume(self, path: Path) -> None:
        payload = b""
        try:
            with path.open("rb") as file:
                payload = file.read(MAX_SIGNED_BYTES + 1)
            stored = self._open(payload)
        except (FileNotFoundError, NotADirectoryError):
            return
        except (OSError, InputError) as error:
            self._refuse(payload, f"{path}: {error.strerror if isinstance(error, OSError) else error}")
            return
        if self._shipped or stored.version >= self.bundle.version:
            self._adopt(stored, payload)
            log.info("running the model in %s, version %d", path, stored.version)

    def _accept(self, payload: bytes, switch: Callable[[Bundle], None]) -> None:
        bundle, running = self._open(payload), self.bundle
        if bundle.version == running.version and pack_bundle(bundle) == pack_bundle(running):
            # Only the signature is new.
            bundle = running
        elif bundle.version <= running.version and not self._shipped:
            relation = "older than" if bundle.version < running.version else "no newer than"
            raise InputError(f"its version, {bundle.version}, is {relation} the running {running.version}")
        self._store(payload)
        if bundle is not running:
            try:
                switch(bundle)
            except Exception:
                self._store(self.signed)
                raise
        self._adopt(bundle, payload)

    def _open(self, payload: bytes) -> Bundle:
        if len(payload) > MAX_SIGNED_BYTES:
            raise InputError(f"it is larger than {MAX_BUNDLE_BYTES >> 20} MiB")
        return replace(
            parse_bundle(signing.verify(payload, self._trusted_keys), "its content"), signed=payload
        )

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
            raise InputError(f"cannot save {FILE_NAME}: {error.strerror}") from error

    def _adopt(self, bundle: Bundle, payload: bytes) -> None:
        self.bundle, self.signed, self._digest, self._shipped = (
            bundle,
            payload,
            signing.digest(payload),
            False,
        )

    def _refuse(self, payload: bytes, cause: str) -> None:
        refusal = {"digest": signing.digest(payload), "cause": cause}
        # A retained bundle comes again with every reconnection.
        if refusal != self._last_refusal:
            log.warning("refused the model %s: %s", refusal["digest"], cause)
        self._refused += 1
        self._last_refusal = refusal
