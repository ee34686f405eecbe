"""Least squares for each series, on the calendar's terms and its own lags of one step and one day."""

from dataclasses import dataclass, replace

import numpy as np

from wayside_edge.arrays import Bools, Floats

# Every day of the week must be seen, with about three rows for each of the 14 coefficients.
MIN_DAYS, MIN_ROWS = 7, 42
# Terms that repeat others, or that are never on, get no weight.
_RANK_TOLERANCE = 1e-9
# A row with a leverage of 1 is fitted exactly, and says nothing about errors.
_MAX_LEVERAGE = 1 - 1e-6
_SPREAD_REACH_H = 1


@dataclass(frozen=True)
class Regressions:
    # (term, series). Zero for a series with too few rows.
    coefficients: Floats
    # Both are (row, series), and NaN where a row was dropped. The second is equation 3 of the paper, centred.
    residuals: Floats
    adjusted: Floats
    # (slot, series): the residuals' size at each time of day, if `adjusted` has been divided by it.
    spread: Floats | None = None


def usable_rows(values: Floats) -> Bools:
    """(day, slot, series) to the same from the second day on: whether a value and both its lags are known."""
    known = np.isfinite(values)
    step_before = np.roll(known.reshape(-1, known.shape[-1]), 1, axis=0).reshape(known.shape)
    usable: Bools = known[1:] & known[:-1] & step_before[1:]
    return usable


def has_enough(usable: Bools) -> Bools:
    enough: Bools = (usable.any(axis=1).sum(axis=0) >= MIN_DAYS) & (usable.sum(axis=(0, 1)) >= MIN_ROWS)
    return enough


def regress(values: Floats, terms: Floats) -> Regressions:
    """`values` is (day, slot, series) and `terms` is (day, slot, term), for consecutive days."""
    _, slots, count = values.shape
    usable, terms = usable_rows(values), terms.reshape(len(values) * slots, terms.shape[-1])
    coefficients = np.zeros((terms.shape[1] + 2, count))
    residuals, adjusted = np.full((2, len(terms) - slots, count), np.nan)
    for series in np.flatnonzero(has_enough(usable)):
        rows, own = np.flatnonzero(usable[..., series]), values[..., series].ravel()
        steps, scale = rows + slots, max(float(np.nanmax(np.abs(own))), 1.0)
        design = np.column_stack([terms[steps], own[steps - 1] / scale, own[rows] / scale])
        found, leverage = _least_squares(design, own[steps])
        if abs(found[-2]) >= scale:
            # Fed its own forecasts, such a lag would grow without bound over the day.
            design[:, -2] = 0
            found, leverage = _least_squares(design, own[steps])
        residuals[rows, series] = errors = own[steps] - design @ found
        informative = leverage < _MAX_LEVERAGE
        widened = errors[informative] / np.sqrt(1 - leverage[informative])
        adjusted[rows[informative], series] = widened - widened.mean()
        found[-2:] /= scale
        coefficients[:, series] = found
    return Regressions(coefficients, residuals, adjusted)


def with_daily_spread(regressions: Regressions, slots: int) -> Regressions:
    """Errors are small at night and large in the peaks, so each is measured against those of its hours."""
    adjusted = regressions.adjusted.reshape(-1, slots, regressions.adjusted.shape[1])
    sums = np.array([np.nansum(np.abs(adjusted), axis=0), np.isfinite(adjusted).sum(axis=0)])
    reach = slots * _SPREAD_REACH_H // 24
    nearby = sum(np.roll(sums, shift, axis=1) for shift in range(-reach, reach + 1))
    # One residual of the whole day's size stands in where a time has none.
    size, count = (
        nearby
        + np.array([sums[0].sum(axis=0) / sums[1].sum(axis=0).clip(1), np.ones(sums.shape[2])])[:, None]
    )
    spread = np.maximum(size / count, _RANK_TOLERANCE)
    return replace(
        regressions, adjusted=(adjusted / spread).reshape(regressions.adjusted.shape), spread=spread
    )


def _least_squares(design: Floats, target: Floats) -> tuple[Floats, Floats]:
    """The coefficients, and each row's leverage."""
    left, sizes, right = np.linalg.svd(design, full_matrices=False)
    kept = sizes > _RANK_TOLERANCE * sizes[0]
    left = left[:, kept]
    return right[kept].T @ (target @ left / sizes[kept]), np.square(left).sum(axis=1)
