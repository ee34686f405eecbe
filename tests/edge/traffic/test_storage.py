"""The compact stores behave as the plain arrays and dictionaries that they stand for."""

import numpy as np

from wayside_edge.traffic.tallies import TALLIES, Tally
from wayside_edge.traffic.tally_ring import TallyRing
from wayside_edge.traffic.track_ids import TrackIds


def test_the_ring_gives_back_its_last_ticks():
    rng, ring = np.random.default_rng(0), TallyRing(4, 7, [Tally.PASSAGES])
    ticks = (rng.normal(size=(6, TALLIES, 7)) * (rng.random((6, TALLIES, 7)) < 0.3)).astype(np.float32)
    for tick, sums in enumerate(ticks):
        ring.write(tick, sums)
    assert ring.read(5).tobytes() == ring.read(1).tobytes() == ticks[5].tobytes()
    for name in (Tally.PASSAGES, Tally.SPEED):
        np.testing.assert_array_equal(ring.series(name, range(2, 6)), ticks[2:, name])
    ring.clear()
    assert not ring.read(5).any()
    assert not ring.series(Tally.PASSAGES, range(2, 6)).any()


def test_a_track_goes_by_its_last_id_until_that_is_forgotten():
    ids, vehicles = TrackIds(), np.array([-5, 3, 8, 2**62])
    assert ids.tracks_of(vehicles).tolist() == [-1] * 4
    ids.assign(vehicles[:3], np.array([0, 1, 2]), tick=10)
    ids.assign(vehicles[2:], np.array([-1, 1]), tick=11)
    assert ids.tracks_of(vehicles).tolist() == [0, -1, -1, 1]
    ids.forget_before(11)
    assert ids.tracks_of(vehicles).tolist() == [-1, -1, -1, 1]
