import numpy as np
import pytest

from wayside_edge.detectors.vehicles.wavelet import WaveletFilter, fill_gaps


def test_haar_averages_pairs_that_differ_like_noise_and_keeps_one_that_does_not():
    # Three pairs differ by 2, so noise is about 2.1 and only a difference over 8.9 stands out.
    window = np.array([[11.0, 9, 19, 21, 31, 29, 60, 20]]).T
    filtered = WaveletFilter("haar", 1, 8, 3.0).apply(window)
    assert filtered.ravel() == pytest.approx([10, 10, 20, 20, 30, 30, 60, 20])


@pytest.mark.parametrize(("cutoff_sigmas", "share"), [(1.0, 0.317), (2.0, 0.046)])
def test_the_cutoff_is_in_standard_deviations_of_each_series_own_noise(cutoff_sigmas, share):
    noise = np.random.default_rng(0).normal(0, 1, (256, 200)) * np.geomspace(0.01, 100, 200)
    filtered = WaveletFilter("haar", 1, 256, cutoff_sigmas).apply(noise)
    # A pair that is left alone has passed the cutoff, as often as the normal law's two tails say.
    assert np.isclose(filtered, noise, atol=0).mean() == pytest.approx(share, abs=0.01)


@pytest.mark.parametrize(("name", "samples"), [("haar", 16), ("db2", 32), ("db2", 21)])
def test_without_a_cutoff_every_sample_comes_back_in_its_place(name, samples):
    window = np.random.default_rng(0).normal(0, 1, (samples, 3))
    assert WaveletFilter(name, 2, samples, 0.0).apply(window) == pytest.approx(window)


@pytest.mark.parametrize(("levels", "samples"), [(1, 2), (3, 32), (4, 48), (6, 64)])
def test_haar_gives_to_the_last_bit_what_pywavelets_gives_under_its_other_name(levels, samples):
    window = np.random.default_rng(0).normal(0, 1, (samples, 280))
    ours, theirs = (WaveletFilter(name, levels, samples, 1.0).apply(window) for name in ("haar", "db1"))
    np.testing.assert_array_equal(ours, theirs)


def test_removes_noise_and_keeps_a_step():
    truth = 5.0 * (np.arange(32) >= 21)[:, None]
    noisy = truth + np.random.default_rng(1).normal(0, 0.3, (32, 200))
    filtered = WaveletFilter("haar", 3, 32, 3.0).apply(noisy)
    assert np.std(filtered - truth) < 0.75 * np.std(noisy - truth)
    assert filtered[21].mean() - filtered[20].mean() == pytest.approx(5, abs=0.2)


def test_stopped_traffic_stays_zero():
    assert not WaveletFilter("haar", 3, 32, 3.0).apply(np.zeros((32, 2))).any()


def test_gaps_repeat_the_past_and_never_the_future():
    values = np.array([[1.0], [2.0], [3.0], [4.0]])
    assert fill_gaps(values, np.array([[False], [True], [False], [True]]), 9.0).ravel().tolist() == [
        9,
        2,
        2,
        4,
    ]
