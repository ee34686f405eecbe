"""A live view of the sites on a broker. It listens on MQTT and serves one page; it never publishes."""
