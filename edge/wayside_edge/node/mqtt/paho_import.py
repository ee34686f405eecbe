"""Imports paho without OpenSSL and urllib, which take 7 MB and which a plain connection never uses.

paho is given stand-ins, and each imports its module when it is first used. So TLS and proxies work as ever.
"""

import os
import sys
import urllib
from contextlib import suppress
from importlib import import_module
from types import ModuleType
from typing import Any

_DEFERRED = ("hashlib", "ssl", "urllib.request", "uuid")


class _NeverRaisedError(Exception):
    pass


class _StandIn(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]
        # paho names TLS errors whenever a socket would block. None can be raised before ssl is imported.
        if name.startswith("SSL") and name.endswith("Error") and "ssl" not in sys.modules:
            return _NeverRaisedError
        return getattr(import_module(self.__name__), name)


def import_paho() -> None:
    stand_ins: dict[str, Any] = {name: _StandIn(name) for name in _DEFERRED}
    # Where PySocks happens to be installed, paho would ask urllib for this variable at each connection.
    if "mqtt_proxy" not in map(str.lower, os.environ):
        stand_ins["socks"] = None
    stand_ins = {name: one for name, one in stand_ins.items() if name not in sys.modules}
    if "urllib.request" in stand_ins:
        vars(urllib)["request"] = stand_ins["urllib.request"]
    sys.modules.update(stand_ins)
    try:
        # A paho that needs more of them at once is left to the ordinary import.
        with suppress(ImportError):
            import_module("paho.mqtt.client")
    finally:
        for name, one in stand_ins.items():
            if sys.modules.get(name, one) is one:
                sys.modules.pop(name, None)
