"""Forecasts, alerts and explanations of `early`."""

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.detectors.links.detector import Fitted, Verdicts
from wayside_edge.detectors.links.methods.early.features import Reference, speeds_of
from wayside_edge.detectors.links.methods.early.speeds import HELD_STEPS, RECURRENT_WEEKS, WEEK_S
from wayside_edge.detectors.links.methods.early.windows import HORIZONS, WINDOW_STEPS, Windows
from wayside_edge.detectors.links.panel import DAY_S, SPEED, Panel
from wayside_edge.detectors.network import Network

GRAPH_NAME = "early"
# Working arrays stay within some megabytes.
_BATCH_ROWS = 512


class Detector:
    def __init__(self, fitted: Fitted) -> None:
        self.reference = Reference.unpack(fitted)
        self._network = Network(fitted.graphs[GRAPH_NAME])
        # One graph serves all models, each of which is a row of weights.
        self._weights, self._model_of = fitted.arrays["weights"], fitted.arrays["model_of"]
        self._threshold = fitted.arrays["threshold"][self._model_of]
        # The day is for a change of the clocks and for held values.
        window_s = (WINDOW_STEPS + HELD_STEPS + 1) * float(fitted.settings["interval_s"])
        self.history_s = RECURRENT_WEEKS * WEEK_S + window_s + DAY_S

    def forecast(self, panel: Panel, first: int = 0) -> Floats:
        """(step, link, horizon), from 0 to 1, for each of the next steps. NaN where a link has no speed."""
        windows, measured = Windows.of(panel, self.reference, first), np.isfinite(panel.get(SPEED)[first:])
        forecast = np.full((*measured.shape, HORIZONS), np.nan)
        for model, weights in enumerate(self._weights):
            steps, links = np.nonzero(measured & (self._model_of == model))
            for start in range(0, len(steps), _BATCH_ROWS):
                step, link = steps[start : start + _BATCH_ROWS], links[start : start + _BATCH_ROWS]
                forecast[step, link] = self._network(windows.rows(step + first, link), weights=weights)
        return forecast

    def detect(self, panel: Panel, first: int = 0) -> Verdicts:
        score = self.forecast(panel, first).min(axis=-1) / self._threshold
        return Verdicts(score, score >= 1)

    def explain(self, panel: Panel, step: int, link: int) -> str:
        panel, reference = panel.steps(0, step + 1), self.reference
        least = self.forecast(panel, step)[0, link].min()
        if np.isnan(least):
            return "No speed was measured."
        speeds = speeds_of(panel, reference.places, reference.past, max(0, step - HELD_STEPS))
        usual_kmh, slowdown_kmh = speeds.recurrent_kmh[-1, link], speeds.slowdown_kmh[-1, link]
        text = f"Speed is {speeds.held_kmh[-1, link]:.0f} km/h"
        text += "." if np.isnan(usual_kmh) else f", where {usual_kmh:.0f} is usual at this time."
        if not np.isnan(slowdown_kmh):
            text += (
                f" Traffic slows by {slowdown_kmh:.0f} km/h here, and "
                f"{reference.abnormal_kmh[link]:.0f} or more is abnormal."
            )
        return (
            f"{text} The outlook for an anomaly is at least {least:.2f} throughout the next "
            f"{HORIZONS * panel.interval_s / 60:g} minutes; an alert needs {self._threshold[link]:.2f}."
        )
