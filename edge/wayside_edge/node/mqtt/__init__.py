"""The node's broker connection and the queues on either side of it."""

from wayside_edge.node.mqtt.paho_import import import_paho

# Before any module here imports it.
import_paho()
