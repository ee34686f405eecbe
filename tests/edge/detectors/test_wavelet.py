import numpy as np
import pytest
import pywt

from wayside_edge.detectors.vehicles.wavelet import WaveletFilter, fill_gaps


@pytest.mark.parametrize(("name", "samples"), [("haar", 16), ("db2", 32), ("db2", 21)])
def test_matches_pywavelets_step_by_step(name, samples):
    rng = np.random.default_rng(0)
    window = rng.normal(0, 1, (samples, 3)) + 10 * (np.arange(samples) > 10)[:, None]
    for column, filtered in zip(window.T, WaveletFilter(name, 2, samples, 2.0).apply(window).T, strict=True):
        approximation, *details = pywt.wavedec(column, name, level=2)
        cutoff = 2.0 * np.sort(np.abs(details[-1]))[len(details[-1]) // 2] / 0.6745
        expected = pywt.waverec([approximation, *(pywt.threshold(d, cutoff, "hard") for d in details)], name)
        assert filtered == pytest.approx(expected[:samples])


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
