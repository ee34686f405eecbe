"""Which bundle of one link method a node runs, by the same rules as for the vehicle model."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from wayside_edge.errors import InputError
from wayside_edge.models.bundle import MAX_BUNDLE_BYTES
from wayside_edge.models.link_bundle import LinkBundle, pack_link_bundle, parse_link_bundle
from wayside_edge.models.updates import Updates


class LinkUpdates(Updates[LinkBundle]):
    def __init__(
        self,
        method: str,
        running: LinkBundle | None,
        trusted_keys: Collection[str],
        state_dir: Path | None,
        site_name: str = "",
    ) -> None:
        super().__init__(running, trusted_keys, state_dir, False, site_name, method)

    def _parse(self, content: bytes, signed: bytes) -> LinkBundle:
        bundle = parse_link_bundle(content, "its content", MAX_BUNDLE_BYTES)
        if bundle.method != self._link_method:
            raise InputError(f"it is a {bundle.method} model, on the topic for {self._link_method}")
        return replace(bundle, signed=signed)

    def _pack(self, bundle: LinkBundle) -> bytes:
        return pack_link_bundle(bundle)
