"""Warnings to drivers, as ETSI DENMs or SAE J2735 TIMs. There are no sockets and no clock here.

`meaning` decides what to warn of, `schedule` when to send it, and `formats` turns it into bytes.
"""
