"""BSMs, CAMs and DENMs under the standards' names, anywhere in a document: JER, XER, Wireshark's JSON."""

from wayside_edge.ingest.formats import bsm, cam, native
from wayside_edge.ingest.formats.documents.bsm_fields import read_bsm
from wayside_edge.ingest.formats.documents.by_name import Fields, walk
from wayside_edge.ingest.formats.documents.cam_fields import CamFields, read_flags
from wayside_edge.ingest.formats.documents.denm_fields import read_denm
from wayside_edge.ingest.formats.refusals import NotForUs
from wayside_edge.ingest.reports import Report


def decode(fields: Fields) -> list[Report] | None:
    if "coredata" in fields:
        bsms = [value for _, value in walk(fields.document) if type(value) is dict and "coreData" in value]
        return [read_bsm(one) for one in bsms[: native.MAX_BATCH_REPORTS]]
    # Wireshark's other layers have positions and station types of their own.
    fields = fields.within("its")
    if "originatingstationid" in fields and ("eventposition" in fields or "detectiontime" in fields):
        return [read_denm(fields, None)]
    message_id = fields.scalar("messageid")
    is_flat_cam = message_id in (None, cam.MESSAGE_ID, str(cam.MESSAGE_ID)) and "speedvalue" in fields
    if "camparameters" in fields or (is_flat_cam and "stationid" in fields and "latitude" in fields):
        return [_read_cam(fields)]
    if "protocolversion" in fields and "stationid" in fields and message_id is not None and not is_flat_cam:
        raise NotForUs("ETSI message without a readable CAM or DENM")
    if "value" in fields and str(message_id) in map(str, bsm.MESSAGE_IDS):
        raise NotForUs("J2735 message without a readable BSM")
    return None


def _read_cam(message: Fields) -> Report:
    body = message.within("camparameters")
    position = body.within("referenceposition")
    # A flat form has each bit as a field of its own.
    control = body.values if "emergencybrakeengaged" in body else body.get("accelerationcontrol")
    lights = body.values if "leftturnsignalon" in body else body.get("exteriorlights")
    values = CamFields(
        message.within("header", "itspduheader").scalar("stationid"),
        body.scalar("stationtype"),
        message.scalar("generationdeltatime"),
        position.scalar("latitude"),
        position.scalar("longitude"),
        body.scalar("speedvalue"),
        body.scalar("headingvalue"),
        body.scalar("longitudinalaccelerationvalue", "longitudinalacceleration"),
        read_flags(
            control,
            {"exteriorLights": lights, "vehicleRole": body.scalar("vehiclerole")},
            body.get("specialvehicle"),
        ),
    )
    return values.report(in_si_units=type(values.lat) is float and abs(values.lat) <= 90, time_s=None)
