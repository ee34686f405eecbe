"""How the dashboard's work grows with 100 sites and 100,000 past alerts, all made up.

python -m benchmarks.control_room

It times the dashboard's own work in CPU time, without the broker and HTTP. It ends with status 1 if the
history slows the live view, or if the sites and one open page take more than a quarter of a core.
"""

import json
import resource
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from wayside_edge.site import Road, Site
from wayside_edge.traffic.fixes import TICK_S
from wayside_tools.dashboard.alert_record import TITLES, AlertRecord
from wayside_tools.dashboard.control_room import ControlRoom
from wayside_tools.dashboard.messages import Segment, read_alert
from wayside_tools.dashboard.routes import Routes
from wayside_tools.dashboard.storage.database import Database
from wayside_tools.dashboard.storage.history import save
from wayside_training.text_tables import format_table

SITES, PAST_ALERTS, OPEN_ALERTS = 100, 100_000, 30
SITE_M, SEGMENTS, DEGREES_PER_SITE = 1000, 10, 1000 / 111_267
NOW_S, YEAR_S, SPEEDS_S = 1_772_431_200.0, 365 * 86_400, 1800
MAX_SLOWDOWN, MAX_CORE_SHARE = 2.0, 0.25
EVIDENCE = (
    "Traffic is at 12 km/h where 81 km/h is usual, and at 86 km/h just beyond. The queue is 670 m long. "
    "This rests on about 9 reporting vehicles a minute."
)
STATE, DIAGRAM = "The live state", "The diagram of a corridor of 100 km"
REQUESTS = {
    STATE: ("/api/state", {}),
    DIAGRAM: ("/api/diagram", {"corridor": "site-00/north", "span_s": str(SPEEDS_S)}),
    "The DATEX II feed": ("/feeds/datex2.xml", {}),
    "The newest page of the history": ("/api/alerts", {}),
    "One site's history": ("/api/alerts", {"site": "site-42"}),
    "A search that finds nothing": ("/api/alerts", {"q": "elephant"}),
}
SEGMENT_ROWS: list[dict[str, Any]] = [
    {"road": road, "start_m": at_m, "end_m": at_m + SITE_M // SEGMENTS, "state": "clear", "speed_mps": 28.0}
    for road in ("north", "south")
    for at_m in range(0, SITE_M, SITE_M // SEGMENTS)
]


def site(number: int) -> Site:
    ends = [52 + (number + end) * DEGREES_PER_SITE for end in (0, 1)]
    north = Road("north", 3, 110, tuple((lat, 0.9) for lat in ends), "A12 northbound", ((0, number),))
    return Site(
        f"site-{number:02d}", (north, Road("south", 3, 110, tuple((lat, 0.9003) for lat in ends[::-1])))
    )


def alert(number: int, since_s: float) -> dict[str, Any]:
    return {
        **{
            "id": f"site-{number % SITES:02d}-{number:06d}",
            "state": "new",
            "time": since_s,
            "since": since_s,
        },
        **{
            "road": "north",
            "position_m": 500,
            "lat": 52 + (number % SITES + 0.5) * DEGREES_PER_SITE,
            "lon": 0.9,
        },
        **{"kind": "precursor", "cause": list(TITLES)[number % len(TITLES)], "confidence": 0.9},
        **{"place": f"A12 northbound, km {number % SITES}.5", "evidence": EVIDENCE, "detector": "micro"},
    }


def busy_room(database: Database) -> ControlRoom:
    room = ControlRoom(database, [site(number) for number in range(SITES)], monotonic=lambda: 0.0)
    room.set_broker_fault(None)
    segments = [Segment(**row) for row in SEGMENT_ROWS]
    for status in room.sites.values():
        for ago_s in range(SPEEDS_S, 0, -round(TICK_S)):
            status.speeds.add(NOW_S - ago_s, segments, 0.0)
    for number in range(PAST_ALERTS, PAST_ALERTS + OPEN_ALERTS):
        room.hear(
            f"wayside/site-{number % SITES:02d}/alerts", json.dumps(alert(number, NOW_S - 600)).encode()
        )
    return room


def hear_tick(room: ControlRoom) -> None:
    segments = json.dumps({"time": NOW_S, "segments": SEGMENT_ROWS}).encode()
    for name in room.sites:
        room.hear(f"wayside/{name}/health", b'{"status": "up"}')
        room.hear(f"wayside/{name}/segments", segments)


def add_past_alerts(database: Database) -> None:
    for first in range(0, PAST_ALERTS, 1000):
        statements = []
        for number in range(first, first + 1000):
            new = read_alert(alert(number, NOW_S - 600 - YEAR_S * (1 - number / PAST_ALERTS)))
            messages = [new, replace(new, state="update"), replace(new, state="end", time=new.time + 300)]
            statements += save(AlertRecord(f"site-{number % SITES:02d}", messages, time.time(), "ended"))
        database.write(*statements)


def cpu_ms(job: Callable[[], object], times: int = 7) -> float:
    spent_s = []
    for _ in range(times):
        start_s = time.process_time()
        job()
        spent_s.append(time.process_time() - start_s)
    return 1000 * statistics.median(spent_s)


def main() -> int:
    with tempfile.TemporaryDirectory() as folder, closing(Database(Path(folder))) as database:
        room = busy_room(database)
        routes, tick_ms = Routes(room), cpu_ms(partial(hear_tick, room))
        joining_ms = cpu_ms(room.corridors.by_id, 1)
        empty = {name: cpu_ms(partial(routes.get, *request)) for name, request in REQUESTS.items()}
        add_past_alerts(database)
        full = {name: cpu_ms(partial(routes.get, *request)) for name, request in REQUESTS.items()}
        export_ms = cpu_ms(partial(routes.get, "/api/history.csv", {}), 1)
        file_mb = sum(path.stat().st_size for path in Path(folder).iterdir()) / 1e6
    rows = [[name, f"{empty[name]:.1f}", f"{full[name]:.1f}"] for name in REQUESTS]
    print(format_table(["CPU ms", "No history", f"{PAST_ALERTS:,} alerts"], rows))
    # A page asks for both each second while the sites' ticks are spread out.
    core_share = (tick_ms / TICK_S + full[STATE] + full[DIAGRAM]) / 1000
    slowdown = (full[STATE] + full[DIAGRAM]) / (empty[STATE] + empty[DIAGRAM])
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
    print(f"{SITES} sites and one page take {core_share:.1%} of a core.")
    print(f"The live view costs {slowdown:.2f} times as much with the history as without.")
    print(f"Joining the roads takes {joining_ms:.0f} ms, once. A full export takes {export_ms / 1000:.1f} s.")
    print(f"The history takes {file_mb:.0f} MB on disk. Peak memory is {peak_mb:.0f} MB.")
    return int(slowdown > MAX_SLOWDOWN or core_share > MAX_CORE_SHARE)


if __name__ == "__main__":
    sys.exit(main())
