"""BSMs as JSON from the USDOT Operational Data Environment: schemas 1 to 9, and ProcessedBsm GeoJSON."""

from typing import Any

from wayside_edge.ingest.formats.documents import bsm_fields
from wayside_edge.ingest.formats.documents.by_name import Fields
from wayside_edge.ingest.formats.json_fields import Document, find
from wayside_edge.ingest.formats.refusals import Malformed, NotForUs
from wayside_edge.ingest.reports import Report


def decode(document: Document) -> list[Report] | None:
    properties, payload = document.get("properties"), document.get("payload")
    if type(properties) is dict and "messageType" in properties and "geometry" in document:
        return [_read_feature(properties, find(document, "geometry", "coordinates"))]
    if type(payload) is dict and "data" in payload and "metadata" in document:
        return [_read_record(payload["data"], document["metadata"])]
    return None


def _read_feature(properties: Document, coordinates: Any) -> Report:
    if properties["messageType"] != "BSM":
        raise NotForUs("ODE message, not a BSM")
    if coordinates is None:
        coordinates = [None, None]
    if type(coordinates) is not list or len(coordinates) < 2:
        raise Malformed("GeoJSON coordinates are not a point")
    values = bsm_fields.in_si_units(properties, lat=coordinates[1], lon=coordinates[0])
    return bsm_fields.report(properties, values, properties.get("timeStamp"))


def _read_record(data: Any, metadata: Any) -> Report:
    message: Any = data if type(data) is dict else {}
    if "coreData" not in message:
        message = find(message, "value", "BasicSafetyMessage") or Fields(message).get("basicsafetymessage")
    if not find(message, "coreData"):
        raise NotForUs("ODE message without a BSM")
    # An uploaded log is ingested long after the event, and says when that was. A live feed may not.
    return bsm_fields.read_bsm(
        message, find(metadata, "recordGeneratedAt") or find(metadata, "odeReceivedAt")
    )
