"""The features of every slot of every day, from the first fitted day until the forecasts expire."""

import math
from collections.abc import Sequence

import numpy as np

from wayside_edge.arrays import Bools, Floats, Ints
from wayside_edge.detectors.links.panel import DAY_S, Panel, weekday_of
from wayside_training.links.contexts.encoding import Encoding, Schedule

# Demand changes little within five minutes, so shorter intervals share a forecast, and keep their own spread.
MIN_SLOT_S = 300.0
# The paper's "modified day of week". Otherwise trees split on the weekday first, and cannot carry what they
# learned of one Christmas over to the next.
NO_WEEKDAY = 7


class Timetable:
    """A cell is one slot of one day. Contexts are given by their places in `schedules`."""

    def __init__(self, panel: Panel, stop_day: int, schedules: Sequence[Schedule]) -> None:
        self.schedules = schedules
        self.first_day = int(panel.day.min())
        self.slot_s = max(panel.interval_s, MIN_SLOT_S)
        self.slots = math.ceil(DAY_S / self.slot_s)
        self.days = stop_day - self.first_day
        self.weekday = weekday_of(np.arange(self.first_day, stop_day))

    def cells(self, panel: Panel) -> Ints:
        slot = (panel.time_of_day_s // self.slot_s).astype(np.int64)
        return (panel.day - self.first_day) * self.slots + slot

    def is_on(self, context: int) -> Bools:
        """By cell."""
        return self.schedules[context].encode(self._local_s())[1]

    def features(self, contexts: Sequence[int]) -> Floats:
        """(cell, feature): the hour, the weekday, and these contexts."""
        local_s = self._local_s()
        weekday = np.repeat(self.weekday, self.slots)
        columns = []
        for schedule in (self.schedules[context] for context in contexts):
            column, on = schedule.encode(local_s)
            columns.append(column)
            if schedule.encoding is Encoding.SEVERAL_DAYS_WITH_REFERENCE:
                weekday[on] = NO_WEEKDAY
        return np.column_stack([local_s % DAY_S / 3600, weekday, *columns])

    def plain_week(self, contexts: Sequence[int]) -> Floats:
        """The same features for a week from Monday on which nothing is on."""
        weekday, slot = np.divmod(np.arange(7 * self.slots), self.slots)
        idle = [np.full(len(slot), self.schedules[context].idle) for context in contexts]
        return np.column_stack([slot * self.slot_s / 3600, weekday, *idle])

    def _local_s(self) -> Floats:
        day, slot = np.divmod(np.arange(self.days * self.slots), self.slots)
        local_s: Floats = (self.first_day + day) * DAY_S + slot * self.slot_s
        return local_s
