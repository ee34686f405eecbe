"""Cleaned labels as events again, each with what became of it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from wayside_edge.detectors.links.panel import Panel
from wayside_training.links.cleaning.labels import Labels
from wayside_training.links.events import LinkEvent, event_steps
from wayside_training.links.matching import find_spells

KEPT, EXTENDED, UNCHECKED, DROPPED, UNREPORTED = RESULTS = (
    "kept",
    "extended",
    "unchecked",
    "dropped",
    "unreported",
)


@dataclass(frozen=True)
class CleanedEvent:
    result: str
    start_s: float
    end_s: float
    link: str
    # None for an anomaly that nobody reported.
    logged: LinkEvent | None = None


def cleaned_events(
    panel: Panel, events: Sequence[LinkEvent], labels: Labels, ahead_steps: int
) -> list[CleanedEvent]:
    """By their start. A report with several links has one for each link on which it slowed traffic."""
    numbers = {link: number for number, link in enumerate(panel.links)}
    cleaned: list[CleanedEvent] = []
    confirmed: dict[str, list[CleanedEvent]] = {link: [] for link in panel.links}
    for event in events:
        steps, links = event_steps(panel, event), [link for link in event.links if link in numbers]
        slowed = [link for link in links if labels.significant[steps, numbers[link]].any()]
        for link in slowed:
            confirmed[link].append(CleanedEvent(KEPT, event.start_s, event.end_s, link, event))
        if not slowed:
            checked = not labels.unchecked[steps, [numbers[link] for link in links]].all()
            result = DROPPED if checked else UNCHECKED
            cleaned.append(CleanedEvent(result, event.start_s, event.end_s, (links or event.links)[0], event))
    spells = find_spells(labels.anomalous)
    for number, first, stop in zip(
        spells.link.tolist(), spells.first.tolist(), spells.stop.tolist(), strict=True
    ):
        link = panel.links[number]
        earliest, *others = _spell(panel, link, first, stop, confirmed[link])
        if ahead_steps:
            start_s = min(earliest.start_s, panel.start_s + max(0, first - ahead_steps) * panel.interval_s)
            earliest = replace(earliest, start_s=start_s)
        cleaned += [earliest, *others]
    return sorted(cleaned, key=lambda entry: (entry.start_s, entry.link))


def _spell(
    panel: Panel, link: str, first: int, stop: int, confirmed: Sequence[CleanedEvent]
) -> Iterator[CleanedEvent]:
    """The reports within one run of anomalous steps, stretched to fill it."""

    def steps_of(entry: CleanedEvent) -> slice:
        return event_steps(panel, LinkEvent(entry.start_s, entry.end_s, (link,)))

    start_s, end_s = (panel.start_s + step * panel.interval_s for step in (first, stop))
    inside = sorted((o for o in confirmed if first <= steps_of(o).start < stop), key=lambda o: o.start_s)
    if not inside:
        yield CleanedEvent(UNREPORTED, start_s, end_s, link)
    reached = first
    for index, entry in enumerate(inside):
        steps = steps_of(entry)
        if steps.start > reached:
            entry = replace(entry, result=EXTENDED, start_s=panel.start_s + reached * panel.interval_s)
        reached = max(reached, steps.stop)
        if index == len(inside) - 1 and reached < stop:
            entry = replace(entry, result=EXTENDED, end_s=end_s)
        yield entry
