"""Remembers where and when long queues began, to tell a daily bottleneck from an incident."""

from wayside_edge.detectors.vehicles.incidents import Incident

DAY_S = 86400.0
# A rush hour outlasts this; most incidents do not.
MIN_QUEUED_S = 900.0
# The same place at the same time on this many other days is no accident.
RECURRING_DAYS = 2
MEMORY_DAYS = 15
SAME_PLACE_M = 200.0
# Wide enough for a change to or from summer time.
SAME_TIME_S = 5400.0
MAX_EPISODES = 2000


class Recurrence:
    def __init__(self) -> None:
        # (road, position_m, opened_s)
        self.episodes: list[tuple[int, float, float]] = []

    def remember(self, incident: Incident) -> None:
        if incident.queued_s >= MIN_QUEUED_S:
            episode = (incident.road, incident.position_m, incident.opened_s)
            self.episodes = [*self.episodes[1 - MAX_EPISODES :], episode]

    def expects(self, incident: Incident) -> bool:
        days = set()
        for road, position_m, opened_s in self.episodes:
            days_ago = round((incident.opened_s - opened_s) / DAY_S)
            same_time = abs(incident.opened_s - opened_s - days_ago * DAY_S) <= SAME_TIME_S
            same_place = road == incident.road and abs(position_m - incident.position_m) <= SAME_PLACE_M
            if same_place and same_time and 1 <= days_ago <= MEMORY_DAYS:
                days.add(days_ago)
        # Once there is a queue, the vehicles that wait in it look like stopped ones.
        broken_down = incident.cause == "stopped_vehicle" and not incident.queued_s
        return len(days) >= RECURRING_DAYS and not broken_down
