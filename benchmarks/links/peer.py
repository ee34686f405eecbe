"""The `traffic-anomaly` package, as a peer.

It decomposes a whole series at once, so unlike Wayside it sees the test period, future included.
"""

import time
from dataclasses import dataclass

import numpy as np
import pandas as pd
import traffic_anomaly

from wayside_edge.detectors.links.detector import Verdicts
from wayside_edge.detectors.links.panel import DAY_S, FLOW, QUANTITIES, Panel


@dataclass(frozen=True)
class PeerTrial:
    verdicts: Verdicts
    cpu_s: float


def try_peer(panel: Panel, first_test_step: int, rolling: bool, geh: bool) -> PeerTrial:
    """It takes one quantity at a time. A step gets the highest of their scores."""
    shape = (len(panel), len(panel.links))
    score, alert, cpu_s = np.full(shape, np.nan), np.zeros(shape, dtype=bool), 0.0
    for name in (name for name in QUANTITIES if name in panel.values):
        step, link = np.nonzero(np.isfinite(panel.values[name]))
        frame = pd.DataFrame(
            {
                "id": link,
                "step": step,
                "timestamp": pd.to_datetime(panel.local_s[step], unit="s"),
                "value": panel.values[name][step, link].astype(np.float64),
            }
        )
        by_geh = geh and name == FLOW
        started_s = time.process_time()
        parts = traffic_anomaly.decompose(
            frame,
            freq_minutes=round(panel.interval_s / 60),
            rolling_window_enable=rolling,
            # Its default of five whole days in the last seven would leave weekday data without scores.
            min_rolling_window_samples=round(DAY_S / panel.interval_s),
        )
        # A GEH of 10 is the usual sign of a poor fit in hourly flows.
        found = traffic_anomaly.anomaly(
            parts, "timestamp", "value", ["id"], entity_threshold=10.0 if by_geh else 3.5, GEH=by_geh
        )
        cpu_s += time.process_time() - started_s
        # It gives flags and residuals. This is the figure that it holds against its threshold.
        residuals = found.groupby("id")["resid"]
        z = (found["resid"] - residuals.transform("mean")) / residuals.transform("std")
        cells = found["step"].to_numpy(), found["id"].to_numpy()
        score[cells] = np.fmax(score[cells], np.abs(found["resid"] / 10.0 if by_geh else z / 3.5))
        alert[cells] |= found["anomaly"].to_numpy(dtype=bool)
    return PeerTrial(Verdicts(score[first_test_step:], alert[first_test_step:]), cpu_s)
