"""Packed fixes give what exact ones give."""

import numpy as np

from support.traffic import START_S, drive, straight_site
from wayside_edge.traffic import tracks
from wayside_edge.traffic.fixes import ROAD_STRIDE_M, compress, decompress, pack, unpack
from wayside_edge.traffic.monitor import Monitor


def test_packed_fixes_keep_their_road_flags_and_precision():
    fixes = np.array(
        [
            [2**24 - 1, START_S + 4.321, 3 * ROAD_STRIDE_M - 45.678, 61.543, -3.21, 27.77, 1, 0],
            [0, START_S, 1234.567, 16.345, 1.75, 0.0, 0, 1],
        ]
    ).T
    tick = round(START_S / 5)
    np.testing.assert_allclose(unpack(pack(fixes, tick), tick), fixes, rtol=0, atol=1e-4)


def test_late_reports_count_the_same_in_packed_ticks(monkeypatch):
    reports = drive(duration_s=120)
    late = reports.vehicle % 4 == 0

    def windows():
        monitor = Monitor(straight_site())
        for part, now_s in ((reports[~late], START_S + 120), (reports[late], START_S + 125)):
            monitor.add(part)
            list(monitor.ticks(now_s))
        return monitor.history.windows

    exact = windows()
    monkeypatch.setattr(tracks, "MIN_PACKED_FIXES", 1)
    rounded = windows()
    assert not np.array_equal(rounded, exact)
    np.testing.assert_allclose(rounded, exact, rtol=1e-3, atol=1e-3)


def test_compression_keeps_every_bit_and_saves_memory():
    monitor = Monitor(straight_site())
    monitor.add(drive(duration_s=5, headway_s=0.1))
    list(monitor.ticks(START_S + 5))
    tick = round(START_S / 5)
    packed = pack(monitor._tracks.between(tick, tick), tick)
    assert decompress(compress(packed)).tobytes() == packed.tobytes()
    assert len(compress(packed)) < 0.6 * packed.nbytes
