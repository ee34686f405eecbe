"""A job's result as JSON and arrays. Unlike a pickle, reading one back runs nothing that the file chooses."""

import sys
from dataclasses import fields, is_dataclass
from enum import Enum
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wayside_edge import PACKAGES
from wayside_edge.models.archive import Archive, pack_archive, unpack_archive

# Far above any link's fit or any run's outcomes.
MAX_RESULT_BYTES = 1 << 30
_COLLECTIONS = {kind.__name__: kind for kind in (list, tuple, set, frozenset)}


def pack_result(result: object) -> bytes:
    """Takes plain values, arrays, paths, and Wayside's records, enums and errors. Else a TypeError."""
    arrays: dict[str, NDArray[Any]] = {}
    return pack_archive(Archive({"result": _encode(result, arrays)}, arrays, {}))


def unpack_result(data: bytes) -> Any:
    archive = unpack_archive(data, MAX_RESULT_BYTES)
    return _decode(archive.manifest["result"], archive)


def _encode(value: Any, arrays: dict[str, NDArray[Any]]) -> Any:
    """A JSON scalar stands for itself. Anything else is a pair of its kind and its contents."""
    kind = type(value)
    if value is None or kind in (bool, int, float, str):
        return value
    if kind in _COLLECTIONS.values():
        return [kind.__name__, [_encode(item, arrays) for item in value]]
    if kind is dict:
        return ["dict", [_encode(item, arrays) for item in value.items()]]
    if isinstance(value, Path):
        return ["path", str(value)]
    if kind is bytes or ((kind is np.ndarray or isinstance(value, np.generic)) and not value.dtype.hasobject):
        name = str(len(arrays))
        arrays[name] = np.frombuffer(value, np.uint8) if kind is bytes else np.asarray(value)
        return ["bytes" if kind is bytes else "array" if kind is np.ndarray else "scalar", name]
    name = f"{kind.__module__}:{kind.__qualname__}"
    _own_class(name)
    if is_dataclass(value):
        return [name, _encode({f.name: getattr(value, f.name) for f in fields(value) if f.init}, arrays)]
    if isinstance(value, Enum):
        return [name, _encode((value.value,), arrays)]
    return [name, _encode(value.args if isinstance(value, Exception) else tuple(value), arrays)]


def _decode(value: Any, archive: Archive) -> Any:
    if not isinstance(value, list):
        return value
    kind, contents = value
    if kind in _COLLECTIONS or kind == "dict":
        return _COLLECTIONS.get(kind, dict)(_decode(item, archive) for item in contents)
    if kind == "path":
        return Path(contents)
    if kind in ("bytes", "array", "scalar"):
        array = archive.arrays[contents]
        return array.tobytes() if kind == "bytes" else array if kind == "array" else array[()]
    own, arguments = _own_class(kind), _decode(contents, archive)
    return own(**arguments) if isinstance(arguments, dict) else own(*arguments)


def _own_class(name: str) -> Any:
    """Only from modules that are loaded already."""
    module, _, attribute = name.partition(":")
    found: Any = getattr(sys.modules.get(module), attribute, None)
    is_ours = isinstance(found, type) and found.__module__.partition(".")[0] in PACKAGES
    if not (is_ours and (issubclass(found, Enum | Exception | tuple) or is_dataclass(found))):
        raise TypeError(f"a {name} cannot be stored")
    return found
