"""Adds up the network's scores at each place, and says where they are enough to open an incident."""

import numpy as np

from wayside_edge.arrays import Bools, Floats
from wayside_edge.detectors.vehicles.incidents import Decision, log_odds
from wayside_edge.traffic.conditions import Conditions
from wayside_edge.traffic.fixes import TICK_S
from wayside_edge.traffic.segments import Segments

SUSTAIN_SHARE = 0.3
# A sample counts for a little even if nothing moves.
IDLE_SAMPLE_WEIGHT = 0.1
# Scores beyond these say no more than these do.
SCORE_LIMITS = (1e-3, 1 - 1e-5)
# One driver who slows is no incident, whatever the score: more than one must have come by lately.
MIN_VEHICLES = 1.25
# At a signal the score must outlast any red light, with so little of the usual flow getting through.
SIGNAL_S, SIGNAL_FLOW_SHARE = 120.0, 0.5
# A zone reaches this much further than it is drawn, since vehicles brake before it and speed up after it.
ZONE_MARGIN_M = 100.0


class Conviction:
    def __init__(self, segments: Segments, decision: Decision, sample_s: float, sensitivity: str) -> None:
        # By slot: samples over the threshold, conviction, and the vehicles that have passed meanwhile.
        self.sums: Floats = np.zeros((3, segments.slots))
        self.threshold = decision.threshold_for(sensitivity)
        self.sustain = min(decision.sustain or SUSTAIN_SHARE * decision.threshold, self.threshold)
        self._decision, self._sample_s = decision, sample_s
        self._at_signal, self._at_parking = (
            segments.in_zones(kind, ZONE_MARGIN_M) for kind in ("signal", "parking")
        )

    def add(self, score: Floats, conditions: Conditions) -> tuple[Bools, Bools]:
        """Takes one sample. Returns where it is over the threshold, and where the evidence is enough."""
        decision, (streak, conviction, vehicles) = self._decision, self.sums
        vehicles[:] = (vehicles + conditions.passages * (self._sample_s / TICK_S)) * (score > self.sustain)
        clipped = score.clip(*SCORE_LIMITS)
        surplus = np.log(clipped / (1 - clipped)) - log_odds(self.threshold)
        over: Bools = surplus > 0
        streak[:] = (streak + 1) * over
        weight = IDLE_SAMPLE_WEIGHT + np.minimum(conditions.passages, decision.vehicles_per_sample)
        conviction[:] = (conviction + surplus * weight).clip(0, decision.conviction)
        held_up = (streak * self._sample_s >= SIGNAL_S) & (conditions.flow_share < SIGNAL_FLOW_SHARE)
        ripe: Bools = (
            (streak >= decision.persistence)
            & (conviction >= decision.conviction)
            & (conditions.vehicles_nearby >= MIN_VEHICLES)
            & (~self._at_signal | held_up)
            # Vehicles that park slow down, and so does whoever is behind them.
            & (~self._at_parking | (vehicles >= 6) | (streak * self._sample_s >= SIGNAL_S))
        )
        return over, ripe

    def witnesses(self, slot: int) -> float:
        return float(self.sums[2, slot - 1 : slot + 2].max())
