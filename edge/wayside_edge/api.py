"""Wayside inside another Python program. Every other module is internal."""

from collections.abc import Iterable, Iterator
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from wayside_edge.errors import InputError
from wayside_edge.ingest.feed import Feed
from wayside_edge.ingest.intake import Intake
from wayside_edge.ingest.receive_clock import MAX_UNIX_TIME_S
from wayside_edge.models.bundle import load_bundle
from wayside_edge.pipeline import Pipeline
from wayside_edge.site.site_file import load_site

__all__ = ["InputError", "Watcher", "replay"]


def replay(
    file: str | PathLike[str], site: str | PathLike[str], model: str | PathLike[str] = "default"
) -> Iterator[dict[str, Any]]:
    """The alerts that `wayside replay` prints. A file that cannot be read raises `InputError` at once."""
    # Here, so that a program with a `Watcher` alone holds no file readers in memory.
    from wayside_tools.doctor.replays import ReplayCheck
    from wayside_tools.files.trajectories import stream_reports
    from wayside_tools.replay.reports import Backlog

    loaded = load_site(Path(site))
    pipeline = Pipeline(loaded, load_bundle(fspath(model)))
    check = ReplayCheck(loaded, fspath(site))
    backlog = Backlog(map(check.pass_on, stream_reports(Path(file), loaded)))

    def alerts() -> Iterator[dict[str, Any]]:
        yield from (alert.as_dict() for alert in backlog.play(pipeline))
        check.warn(backlog.played, sum(pipeline.placed.values()))

    return alerts()


class Watcher:
    """The node's detection without its broker, clock or disk. Use it from one thread."""

    def __init__(self, site: str | PathLike[str], model: str | PathLike[str] = "default") -> None:
        loaded = load_site(Path(site))
        self._pipeline = Pipeline(loaded, load_bundle(fspath(model)))
        self._feed = Feed(Intake("receive", loaded.late_window_s, loaded.fleets), self._pipeline.add)

    def update(self, payloads: Iterable[bytes | str], now_s: float) -> list[dict[str, Any]]:
        """Takes what was received since the last call, and returns the alerts decided up to `now_s`.

        `now_s` is Unix time. A payload that is no use is counted, and never raises.
        """
        if isinstance(payloads, bytes | bytearray | str):
            raise TypeError("payloads is a list of messages: put a single one in brackets")
        if not abs(now_s) < MAX_UNIX_TIME_S:
            raise ValueError(f"now_s must be a Unix time in seconds, not {now_s}")
        messages = [(now_s, _as_bytes(one)) for one in payloads]
        alerts = self._feed.update(messages, now_s, lambda _: self._pipeline.advance(now_s))
        return [alert.as_dict() for alert in alerts]

    def segments(self) -> dict[str, Any]:
        """What the node would publish on its segments topic."""
        return self._pipeline.segments()

    def counts(self) -> dict[str, Any]:
        """Running counts, named as on the health topic."""
        counts = self._feed.counts()
        return {
            **{name: counts[name] for name in ("received", "rejected", "skipped", "late", "reports", "shed")},
            "off_road": self._pipeline.off_road,
            "placed": self._pipeline.placed,
        }


def _as_bytes(payload: bytes | str) -> bytes:
    """WebSocket and HTTP clients hand JSON over as text."""
    return payload.encode(errors="replace") if isinstance(payload, str) else bytes(memoryview(payload))
