"""Writes a result in one step, so that a failure never leaves half a file."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from wayside_edge.atomic_files import write_atomically
from wayside_edge.errors import InputError


def is_among(path: Path, files: Iterable[Path]) -> bool:
    """Whether it is one of these existing files, under any name."""
    for file in files:
        with suppress(OSError):
            if path.samefile(file):
                return True
    return False


def prepare_output(path: Path, inputs: Iterable[Path] = ()) -> None:
    """Call before long work, so that a wrong path is found out first."""
    if path.is_dir():
        raise InputError(f"{path}: is a folder; name a file to write")
    if is_among(path, inputs):
        raise InputError(f"{path}: is an input; name another file to write")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot make its folder: {error.strerror}") from error


def replace_file(path: Path, data: bytes) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.exists() and not path.is_file():
            # Such as /dev/null, which must stay what it is.
            path.write_bytes(data)
        else:
            write_atomically(path, data)
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}") from error
