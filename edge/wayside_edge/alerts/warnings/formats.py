"""The formats that a site file may ask for, and the topic and bytes of a DENM in each."""

from wayside_edge.alerts.warnings.message import UNITS_PER_DEGREE, Denm
from wayside_edge.alerts.warnings.orange import encode_orange, encode_orange_1_1_3
from wayside_edge.alerts.warnings.uper import encode_uper
from wayside_edge.alerts.warnings.vanetza import encode_vanetza, encode_vanetza_1_2
from wayside_edge.site import DenmSettings
from wayside_edge.site.stacks import quadkey

_VANETZA = {"vanetza-nap": encode_vanetza, "vanetza-nap-1.2": encode_vanetza_1_2}
_ORANGE = {"orange": encode_orange, "orange-1.1.3": encode_orange_1_1_3}
# The depth at which its-client publishes.
_ORANGE_ZOOM = 22


class DenmFormat:
    def __init__(self, settings: DenmSettings, site_name: str) -> None:
        self._name = settings.format
        if self._name in _ORANGE:
            self._topic = settings.topic or f"default/inQueue/v2x/denm/wayside_{settings.station_id}"
            # Orange's platform passes what it is given back out.
            roots = (self._topic, self._topic.replace("/inQueue/", "/outQueue/"))
            self.topic_filters = [f"{root}/#" for root in roots]
        else:
            default = "vanetza/in/denm" if self._name in _VANETZA else f"wayside/{site_name}/denm"
            self._topic = settings.topic or default
            self.topic_filters = [self._topic]

    def encode(self, denm: Denm) -> tuple[str, bytes]:
        """The topic and the payload."""
        if self._name not in _ORANGE:
            return self._topic, _VANETZA.get(self._name, encode_uper)(denm)
        tile = quadkey(denm.latitude / UNITS_PER_DEGREE, denm.longitude / UNITS_PER_DEGREE, _ORANGE_ZOOM)
        source_uuid = self._topic.rpartition("/")[2]
        return "/".join((self._topic, *tile)), _ORANGE[self._name](denm, source_uuid)
