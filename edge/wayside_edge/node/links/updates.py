"""Which bundle of one link method a node runs, by the same rules as for the vehicle model."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from wayside_edge.errors import InputError
from wayside_edge.models.bundle import MAX_BUNDLE_BYTES
from wayside_edge.models.link_bundle import LinkBundle, pack_link_bundle, parse_link_bundle
from wayside_edge.models.updates import LINK_FILE_NAME, Updates


class LinkUpdates(Updates[LinkBundle]):
    def __init__(
        self, method: str, running: LinkBundle | None, trusted_keys: Collection[str], state_dir: Path | None
    ) -> None:
        self._method = method
        path = None if state_dir is None else state_dir / LINK_FILE_NAME.format(method)
        super().__init__(running, trusted_keys, path)

    def _parse(self, content: bytes, signed: bytes) -> LinkBundle:
        bundle = parse_link_bundle(content, "its content", MAX_BUNDLE_BYTES)
        if bundle.method != self._method:
            raise InputError(f"it is a {bundle.method} model, on the topic for {self._method}")
        return replace(bundle, signed=signed)

    def _pack(self, bundle: LinkBundle) -> bytes:
        return pack_link_bundle(bundle)
