"""The container of every bundle: a zip of a JSON manifest, NumPy arrays and ONNX graphs. No pickle."""

import io
import json
import os
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wayside_edge.errors import InputError
from wayside_edge.models.signing import ENVELOPE_BYTES, is_signed, unwrap

FORMAT_VERSION = 1
# Processors round differently; a damaged model differs by far more.
SELF_TEST_TOLERANCE = 1e-3
_MANIFEST = "manifest.json"


@dataclass(frozen=True)
class Archive:
    manifest: dict[str, Any]
    arrays: Mapping[str, NDArray[Any]]
    graphs: Mapping[str, bytes]


def pack_archive(archive: Archive) -> bytes:
    manifest = {"format_version": FORMAT_VERSION, **archive.manifest}
    members = {_MANIFEST: json.dumps(manifest, indent=1).encode()}
    members |= {f"{name}.onnx": graph for name, graph in archive.graphs.items()}
    for name, array in archive.arrays.items():
        np.save(buffer := io.BytesIO(), array, allow_pickle=False)
        members[f"{name}.npy"] = buffer.getvalue()
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as file:
        for name, content in members.items():
            file.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def read_manifest(data: bytes, max_bytes: int) -> dict[str, Any]:
    """`max_bytes` bounds the archive both packed and unpacked."""
    if len(data) > max_bytes:
        raise _too_large(max_bytes)
    with zipfile.ZipFile(io.BytesIO(data)) as file:
        if sum(member.file_size for member in file.infolist()) > max_bytes:
            raise _too_large(max_bytes)
        manifest: dict[str, Any] = json.loads(file.read(_MANIFEST))
    if (found := manifest["format_version"]) != FORMAT_VERSION:
        raise InputError(f"bundle format {found!r} needs a newer Wayside; this one reads {FORMAT_VERSION}")
    return manifest


def unpack_archive(data: bytes, max_bytes: int) -> Archive:
    manifest, arrays, graphs = read_manifest(data, max_bytes), {}, {}
    with zipfile.ZipFile(io.BytesIO(data)) as file:
        for member in file.namelist():
            name, _, suffix = member.rpartition(".")
            if suffix == "npy":
                arrays[name] = np.load(io.BytesIO(file.read(member)), allow_pickle=False)
            elif suffix == "onnx":
                graphs[name] = file.read(member)
    return Archive(manifest, arrays, graphs)


def read_bundle_file(path: Path, max_bytes: int) -> tuple[bytes, bytes | None]:
    """The archive, and the whole file if that is signed.

    Whoever names a file vouches for it, so its signature is not checked.
    """
    try:
        with path.open("rb") as file:
            if os.fstat(file.fileno()).st_size > max_bytes + ENVELOPE_BYTES:
                raise _too_large(max_bytes)
            # A pipe has no size.
            data = file.read(max_bytes + ENVELOPE_BYTES + 1)
        return (unwrap(data), data) if is_signed(data) else (data, None)
    except OSError as error:
        raise InputError(f"{path}: cannot read the model: {error.strerror}") from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


@contextmanager
def blaming(source: str) -> Iterator[None]:
    """Turns whatever goes wrong in opening a bundle into one message that names it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from error
    # zipfile, zlib, numpy, PyWavelets and onnxruntime each raise their own kinds on damaged input.
    except Exception as error:
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:200]
        raise InputError(f"{source}: not a model bundle, or a damaged one ({cause})") from error


def _too_large(max_bytes: int) -> InputError:
    return InputError(f"a bundle may hold at most {max_bytes >> 20} MiB")
