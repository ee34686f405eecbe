"""The page of `wayside link evaluate --report`."""

from wayside_training.links.summary import PAIRED_HEADER, Evaluation, paired_rows
from wayside_training.reports.link_gallery import Gallery
from wayside_training.reports.page import Block, Page, Section, Table, left_out_note

# Those between three methods. More would push the plots out of sight.
MAX_UNFOLDED_TESTS = 9

_RATES = "An alert is an unbroken run of alerted intervals on one link. Brackets hold 95% intervals."
_DEFINITIONS = (
    "An event is detected by an alert on any of its links while it lasts, and the time to detect runs to "
    "the end of that interval. An alert that touches no event is false. FAR is given as a share of the "
    "intervals without an event, and as a share of alarms: false / (false + detected). PI is the "
    "performance index; lower is better. AUC and F1 count intervals. Best F1 picks its threshold on these "
    "very labels, so it flatters. Brackets hold 95% intervals."
)
_PAIRED = (
    "Each link gives one difference, the first method's figure less the second's. The tests are two-sided "
    "and not corrected for their number. Neighbouring links are not independent, so read a small p with "
    "care."
)


def link_page(evaluation: Evaluation, gallery: Gallery) -> Page:
    facts = {
        "Methods": str(len(evaluation.scores)),
        "Links": f"{len(evaluation.panel.links):,}",
        "Link-days tested": f"{evaluation.link_days:,.1f}",
    }
    if evaluation.labelled:
        facts["Events"] = f"{len(evaluation.truth.cases):,}"
    figures: list[Block] = [
        _DEFINITIONS if evaluation.labelled else _RATES,
        Table(*evaluation.overall_table()),
    ]
    figures += [
        Table(*evaluation.table("Link", scores.by_link), summary=f"{name}, by link")
        for name, scores in evaluation.scores.items()
    ]
    sections = [Section("Figures", figures)]
    if tests := paired_rows(evaluation.paired_tests()):
        summary = f"All {len(tests)} tests" if len(tests) > MAX_UNFOLDED_TESTS else None
        table = Table(PAIRED_HEADER, tests, text_columns=2, summary=summary)
        sections.append(Section("Paired tests", [_PAIRED, table]))
    note = left_out_note(len(gallery.mistakes), gallery.mistakes_found)
    mistakes = "Misses and false alerts" if evaluation.labelled else "Alerts"
    sections += [
        Section("All links over time", list(gallery.overviews.values())),
        Section("Each method at work", list(gallery.examples.values())),
        Section(f"{mistakes}, the longest first", [note, *gallery.mistakes.values()]),
    ]
    return Page("Incident detection from link data", evaluation.describe(), facts, sections)
