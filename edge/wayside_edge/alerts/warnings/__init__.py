"""Alerts as ETSI DENMs: what they say, how they are encoded and when they are sent. No sockets or clock."""
