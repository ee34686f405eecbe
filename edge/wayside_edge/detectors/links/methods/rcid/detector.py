"""Alerts when a link stays outside its prediction interval, and says what was expected and why."""

from datetime import UTC, datetime

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.detectors.links.detector import Fitted, Verdicts, run_lengths
from wayside_edge.detectors.links.methods.rcid.forecasts import Forecasts
from wayside_edge.detectors.links.panel import DAY_S, FLOW, SPEED, Panel

# A context is named once it moves the forecast this share of the way to the edge of an ordinary day's
# interval. Smaller shifts are lost in the noise.
NOTABLE_SHIFT = 0.5

# The quantity, its unit, and the words for less and more of it.
_WORDS = {
    FLOW: ("Flow", "vehicles an hour", "quiet", "busy"),
    SPEED: ("Speed", "km/h", "slow", "fast"),
}


class Detector:
    """The score is 0 at the expected value and 1 at the interval's edge.

    On speed it is negative above the expected value, because no incident makes traffic faster.
    """

    def __init__(self, fitted: Fitted) -> None:
        settings = fitted.settings
        self._forecasts = Forecasts(fitted)
        self._on_flow = np.array(settings["quantities"]) == FLOW
        self._persistence: int = settings["persistence"]
        self._keep_zeros: bool = settings["keep_zeros"]
        self._names: list[str] = settings["contexts"]
        # (link, context)
        self._uses = fitted.arrays["uses"]
        # Rows of context, from_s, start_s, end_s and until_s on the wall clock; the rarest context first.
        self._occurrences = fitted.arrays["occurrences"]
        # The steps that must persist, and the one before them, which may be a zero.
        self.history_s: float = self._persistence * settings["interval_s"]

    def detect(self, panel: Panel, first: int = 0) -> Verdicts:
        values = self._measured(panel)
        if not self._keep_zeros:
            # The step before a zero stays: when it is judged, the zero has not come yet.
            faulty = values == 0
            faulty[1:] |= values[:-1] == 0
            values[faulty] = np.nan
        shift = _shift(values, self._forecasts.band(panel))
        score = np.where(self._on_flow, np.abs(shift), -shift)
        alert = (run_lengths(score > 1) >= self._persistence) & ~self._forecasts.expired(panel)[:, None]
        return Verdicts(score[first:], alert[first:])

    def band(self, panel: Panel, link: int) -> tuple[str, Floats, Floats, Floats]:
        """The quantity that is watched, and its low, expected and high values at each step."""
        low, expected, high = self._forecasts.band(panel)[:, :, link]
        return FLOW if self._on_flow[link] else SPEED, low, expected, high

    def explain(self, panel: Panel, step: int, link: int) -> str:
        now = panel.steps(step, step + 1)
        quantity, (low,), _, (high,) = self.band(now, link)
        noun, unit, *_ = _WORDS[quantity]
        value = self._measured(now)[0, link]
        if np.isnan(value):
            return f"{noun} was not measured."
        seen = f"{noun} is {value:,.0f} {unit}"
        if np.isnan(low):
            return f"{seen}. There is no forecast, as the fitted data had no such day of the week."
        if np.isnan(self.detect(panel.steps(0, step + 1), step).score[0, link]):
            return f"{seen}. A zero, and the value after it, count as a fault of the sensor."
        side = "below" if value < low else "above" if value > high else "within"
        seen += f", {side} the expected {max(low, 0):,.0f} to {high:,.0f}"
        if self._forecasts.expired(now)[0]:
            expiry = datetime.fromtimestamp(self._forecasts.stop_day * DAY_S, UTC)
            return f"{seen}. The forecasts expired on {expiry:%Y-%m-%d}: fit again to get alerts."
        return f"{seen}{self._reason(now, link, quantity, side == 'within')}."

    def _measured(self, panel: Panel) -> Floats:
        return np.where(self._on_flow, panel.get(FLOW), panel.get(SPEED))

    def _reason(self, now: Panel, link: int, quantity: str, as_expected: bool) -> str:
        time_s = self._forecasts.slot_start_s(now)[0]
        _, from_s, _, _, until_s = self._occurrences.T
        on = self._occurrences[(from_s <= time_s) & (time_s < until_s)]
        if not len(on) or not self._forecasts.covers(now)[0]:
            return ""
        used = on[self._uses[link, on[:, 0].astype(np.int64)]]
        context, _, start_s, end_s, _ = (used if len(used) else on)[0]
        timing = "before" if time_s < start_s else "during" if time_s < end_s else "after"
        occasion = f"{timing} {self._names[int(context)]}"
        if not len(used):
            return "" if as_expected else f". This is {occasion}, which the forecast does not allow for"
        if not as_expected:
            return f", which allows for traffic {occasion}"
        plain = self._forecasts.plain_band(now)
        foreseen, seen = (
            _shift(values, plain)[0, link] for values in (self._forecasts.band(now)[1], self._measured(now))
        )
        if min(abs(foreseen), abs(seen)) >= NOTABLE_SHIFT and foreseen * seen > 0:
            *_, less, more = _WORDS[quantity]
            return f": {more if seen > 0 else less}, as expected {occasion}"
        return ""


def _shift(values: Floats, band: Floats) -> Floats:
    """-1 at the low edge, 0 at the expected value and 1 at the high edge."""
    low, expected, high = band
    shift: Floats = (values - expected) / np.where(values < expected, expected - low, high - expected)
    return shift
