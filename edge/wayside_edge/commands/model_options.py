"""`--model`, which may name one vehicle model and one link model for each method."""

import argparse
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from wayside_edge.detectors.vehicles.features import METHODS
from wayside_edge.errors import InputError
from wayside_edge.models.archive import blaming, read_bundle_file, read_manifest
from wayside_edge.models.bundle import Bundle, load_bundle

if TYPE_CHECKING:
    from wayside_edge.models.link_bundle import LinkBundle


@dataclass(frozen=True)
class Models:
    vehicle: Bundle
    # Whether that came with Wayside.
    shipped: bool
    links: list["LinkBundle"]


def add_model_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--model",
        action="append",
        default=[],
        help="a bundle file, or the shipped 'default' or 'paper'; give it again for each link model",
    )


def load_models(names: Sequence[str]) -> Models:
    vehicle: Bundle | None = None
    links, named = [], dict[str, str]()
    for name in names:
        if isinstance(model := load_model(name), Bundle):
            vehicle, kind = model, "vehicle"
        else:
            links.append(model)
            kind = model.method
        if kind in named:
            raise InputError(
                f"{named[kind]} and {name} are both {kind} models: give --model only one of them"
            )
        named[kind] = name
    return Models(vehicle or load_bundle(), named.get("vehicle", "default") in METHODS, links)


def load_model(name: str) -> "Bundle | LinkBundle":
    if name in METHODS:
        return load_bundle(name)
    # The links' code is imported only for a file that fails as a vehicle model.
    with suppress(InputError):
        return load_bundle(name)
    from wayside_edge.models.link_bundle import MAX_LINK_BUNDLE_BYTES, load_link_bundle

    data, _ = read_bundle_file(Path(name), MAX_LINK_BUNDLE_BYTES)
    with blaming(name):
        is_for_links = "links" in read_manifest(data, MAX_LINK_BUNDLE_BYTES)
    return load_link_bundle(name) if is_for_links else load_bundle(name)
