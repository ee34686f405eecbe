"""The formats that a site file may ask for, and the topic and bytes of a warning in each."""

from collections.abc import Callable
from functools import partial

from wayside_edge.alerts.warnings.approach import UNITS_PER_DEGREE, approach_to
from wayside_edge.alerts.warnings.denm import Denm, make_denm
from wayside_edge.alerts.warnings.orange import encode_orange, encode_orange_1_1_3
from wayside_edge.alerts.warnings.schedule import Edition
from wayside_edge.alerts.warnings.tim import make_tim
from wayside_edge.alerts.warnings.uper import encode_denm, encode_tim
from wayside_edge.alerts.warnings.vanetza import encode_vanetza, encode_vanetza_1_2
from wayside_edge.site import TIM_FORMAT, Site, WarningSettings
from wayside_edge.site.centerline import Centerline
from wayside_edge.site.stacks import quadkey

_VANETZA: dict[str, Callable[[Denm], bytes]] = {
    "vanetza-nap": encode_vanetza,
    "vanetza-nap-1.2": encode_vanetza_1_2,
    "vanetza-nap-1.1.3": partial(encode_vanetza_1_2, scaled=False),
}
_ORANGE = {"orange": encode_orange, "orange-1.1.3": encode_orange_1_1_3}
# The depth at which its-client publishes.
_ORANGE_ZOOM = 22


class WarningFormat:
    def __init__(self, settings: WarningSettings, site: Site) -> None:
        self._name, self._station_id = settings.format, settings.station_id
        self._roads = {road.id: (Centerline(road), road.lanes) for road in site.roads}
        if self._name in _ORANGE:
            self._topic = settings.topic or f"default/inQueue/v2x/denm/wayside_{settings.station_id}"
            # Orange's platform passes what it is given back out.
            roots = (self._topic, self._topic.replace("/inQueue/", "/outQueue/"))
            self.topic_filters = [f"{root}/#" for root in roots]
        else:
            own = f"wayside/{site.name}/{'tim' if self._name == TIM_FORMAT else 'denm'}"
            self._topic = settings.topic or ("vanetza/in/denm" if self._name in _VANETZA else own)
            self.topic_filters = [self._topic]

    def encode(self, edition: Edition) -> tuple[str, bytes]:
        """The topic and the payload."""
        line, lanes = self._roads[edition.warning.road]
        approach = approach_to(edition.warning, line)
        if self._name == TIM_FORMAT:
            return self._topic, encode_tim(make_tim(edition, approach, self._station_id, lanes))
        denm = make_denm(edition, approach, self._station_id)
        if self._name not in _ORANGE:
            return self._topic, _VANETZA.get(self._name, encode_denm)(denm)
        tile = quadkey(denm.latitude / UNITS_PER_DEGREE, denm.longitude / UNITS_PER_DEGREE, _ORANGE_ZOOM)
        source_uuid = self._topic.rpartition("/")[2]
        return "/".join((self._topic, *tile)), _ORANGE[self._name](denm, source_uuid)
