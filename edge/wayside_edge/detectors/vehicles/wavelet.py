"""The wavelet filter of Thajchayapong et al. (2013), section IV-C, over a trailing window."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from wayside_edge.arrays import Bools, Floats

# The median absolute value of Gaussian noise, in standard deviations.
_MEDIAN_PER_SIGMA = 0.6745


@dataclass(frozen=True)
class WaveletFilter:
    """Drops detail coefficients under `cutoff_sigmas` times the noise, as estimated from the finest ones."""

    name: str
    levels: int
    window_samples: int
    cutoff_sigmas: float

    def apply(self, window: Floats) -> Floats:
        """Filters each column of (sample, series), oldest sample first. It never sees later samples."""
        analysis, synthesis, first_detail, first_finest = _transform(self.name, self.levels, len(window))
        coefficients = analysis @ window
        finest = np.sort(np.abs(coefficients[first_finest:]), axis=0)
        cutoff = finest[len(finest) // 2] * (self.cutoff_sigmas / _MEDIAN_PER_SIGMA)
        # Not pywt.threshold: its soft rule turns a flat window, such as stopped traffic, into NaN.
        coefficients[first_detail:] *= np.abs(coefficients[first_detail:]) > cutoff
        return synthesis @ coefficients


@cache
def _transform(name: str, levels: int, samples: int) -> tuple[Floats, Floats, int, int]:
    """The transform and its inverse as matrices, which filter all segments in two products."""
    if name == "haar" and samples % 2**levels == 0:
        return _haar_transform(levels, samples)
    # Here, as it takes 2 MB that the shipped model does not need.
    import pywt

    bands = pywt.wavedec(np.eye(samples), name, mode="symmetric", level=levels, axis=0)
    edges = np.cumsum([len(band) for band in bands])
    # An odd length comes back one sample longer.
    synthesis = pywt.waverec(np.split(np.eye(edges[-1]), edges[:-1]), name, mode="symmetric", axis=0)[
        :samples
    ]
    return np.concatenate(bands), synthesis, int(edges[0]), int(edges[-2])


def _haar_transform(levels: int, samples: int) -> tuple[Floats, Floats, int, int]:
    """PyWavelets' own matrices, to the last bit. They are orthogonal, as no border needs padding."""
    smooth, details = np.eye(samples), list[Floats]()
    for _ in range(levels):
        even, odd = smooth[::2] * np.sqrt(0.5), smooth[1::2] * np.sqrt(0.5)
        smooth, details = even + odd, [even - odd, *details]
    analysis = np.concatenate([smooth, *details])
    return analysis, analysis.T.copy(), len(smooth), samples // 2


def fill_gaps(values: Floats, present: Bools, fallback: Floats | float) -> Floats:
    """Repeats the last present sample of each column, with `fallback` before the first."""
    latest = np.maximum.accumulate(present * np.arange(1, len(values) + 1)[:, None], axis=0) - 1
    return np.where(latest >= 0, values[latest, np.arange(values.shape[1])], fallback)
