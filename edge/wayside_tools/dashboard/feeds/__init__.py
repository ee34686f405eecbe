"""The open alerts of all sites, in the formats that other systems poll."""

from wayside_tools.dashboard.feeds.cifs import write_cifs
from wayside_tools.dashboard.feeds.datex import write_datex
from wayside_tools.dashboard.feeds.geojson import write_geojson
from wayside_tools.dashboard.feeds.iris import write_iris

# By file name: the content type, and what writes it.
FEEDS = {
    "alerts.geojson": ("application/geo+json", write_geojson),
    "datex2.xml": ("application/xml", write_datex),
    "cifs.xml": ("application/xml", write_cifs),
    "iris.txt": ("text/plain", write_iris),
}
