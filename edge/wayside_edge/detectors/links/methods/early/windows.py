"""The network's input: the last steps of a link's sub-graph, as one row."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from wayside_edge.arrays import Bools, Floats, Ints
from wayside_edge.detectors.links.methods.early.features import (
    Reference,
    lead_in_steps,
    setting_features,
    speeds_of,
    traffic_features,
)
from wayside_edge.detectors.links.methods.early.speeds import NO_LINK
from wayside_edge.detectors.links.panel import Panel

HORIZONS = 6
# Half an hour of five-minute data. The recurrent speed stands for what came before.
WINDOW_STEPS = 6


@dataclass(frozen=True)
class Windows:
    # (step, link, feature). Traffic has one more link, of zeros, which NO_LINK picks.
    traffic: Floats
    setting: Floats
    places: Ints
    leads: Bools
    # The panel's step that the arrays start with.
    start: int

    @classmethod
    def of(cls, panel: Panel, reference: Reference, first: int = 0) -> Self:
        """Serves the panel's steps from `first` on."""
        start = max(0, first - WINDOW_STEPS - lead_in_steps(panel.interval_s))
        recent, speeds = panel.steps(start), speeds_of(panel, reference.places, reference.past, start)
        traffic = np.pad(traffic_features(recent, speeds, reference), ((0, 0), (0, 1), (0, 0)))
        return cls(traffic, setting_features(recent, reference), reference.places, reference.leads, start)

    def rows(self, steps: Ints, links: Ints) -> Floats:
        """For each step of the window, each place's traffic and then the setting; last, the connections."""
        # Before the data began, traffic is taken to have been as at its first step.
        window = np.maximum(steps[:, None] - self.start + np.arange(1 - WINDOW_STEPS, 1), 0)
        traffic = self.traffic[window[:, :, None], self.places[links][:, None]]
        parts = [traffic.reshape(*window.shape, -1), self.setting[window, links[:, None]]]
        parts = [np.concatenate(parts, axis=-1), self.leads[links].astype(np.float32)]
        return np.concatenate([part.reshape(len(steps), -1) for part in parts], axis=-1)

    def around(self, link: int) -> Self:
        """Only what one link needs, which becomes link 0."""
        places = self.places[link]
        return replace(
            self,
            traffic=self.traffic[:, [*places, NO_LINK]],
            setting=self.setting[:, [link]],
            places=np.arange(len(places))[None],
            leads=self.leads[[link]],
        )
