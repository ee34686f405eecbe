"""Sends recorded traffic to real nodes through a broker."""
