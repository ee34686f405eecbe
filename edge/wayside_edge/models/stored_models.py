"""The files in which a node keeps what was deployed for one of its models."""

from pathlib import Path
from typing import Literal

from wayside_edge.atomic_files import write_atomically
from wayside_edge.errors import InputError
from wayside_edge.models.bundle import MAX_SIGNED_BYTES, TOO_LARGE

FILE_NAME = "model.signed"
# With a link method's name, or with * for any.
LINK_FILE_NAME = "model-{}.signed"

# The newest bundle accepted, the one that ran before it, and the last order to return. An order comes after
# the digest of the bundle that it undoes, so that writing a newer bundle ends it.
Slot = Literal["newest", "previous", "order"]


def has_link_models(state_dir: Path | None) -> bool:
    try:
        return state_dir is not None and any(state_dir.glob(LINK_FILE_NAME.format("*")))
    except OSError:
        # Opening the state file says what is wrong with the folder.
        return False


class StoredModels:
    """Without a state folder they are kept in memory. A failing disk raises InputError."""

    def __init__(self, state_dir: Path | None, link_method: str | None) -> None:
        name = FILE_NAME if link_method is None else LINK_FILE_NAME.format(link_method)
        self.path = None if state_dir is None else state_dir / name
        self._in_memory: dict[Slot, bytes] = {}

    def read(self, slot: Slot) -> bytes:
        """Empty if there is none."""
        if (path := self._path_of(slot)) is None:
            return self._in_memory.get(slot, b"")
        try:
            with path.open("rb") as file:
                return file.read(MAX_SIGNED_BYTES) if path.stat().st_size <= MAX_SIGNED_BYTES else TOO_LARGE
        except (FileNotFoundError, NotADirectoryError):
            return b""
        except OSError as error:
            raise InputError(f"cannot read {path.name}: {error.strerror}") from error

    def write(self, slot: Slot, payload: bytes) -> None:
        if (path := self._path_of(slot)) is None:
            self._in_memory[slot] = payload
            return
        try:
            if payload:
                path.parent.mkdir(parents=True, exist_ok=True)
                write_atomically(path, payload)
            elif path.exists():
                path.unlink()
        except OSError as error:
            raise InputError(f"cannot save {path.name}: {error.strerror}") from error

    def _path_of(self, slot: Slot) -> Path | None:
        return self.path if self.path is None or slot == "newest" else self.path.with_suffix(f".{slot}")
