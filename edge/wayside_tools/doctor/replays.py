"""Says so when a replay's silence comes from a mistake in the file or the site, and not from calm traffic."""

import logging

from wayside_edge.ingest.reports import Reports
from wayside_edge.site import Site
from wayside_tools.doctor.motion import check_motion

log = logging.getLogger(__name__)

# With less than this on the roads, a mistake is likelier than traffic elsewhere. It is not 0, since a road
# that is drawn backwards still gets the vehicles that stand on it.
DOUBTFUL_PLACED_SHARE = 0.05
# Enough to diagnose from, in about a megabyte.
_SAMPLE_REPORTS = 20_000


class ReplayCheck:
    """Keeps a file's first reports, because a pipe cannot be read a second time."""

    def __init__(self, site: Site, site_source: str) -> None:
        self._site, self._site_source = site, site_source
        self._sample = Reports.empty()

    def pass_on(self, block: Reports) -> Reports:
        if room := _SAMPLE_REPORTS - len(self._sample):
            self._sample = Reports.concatenate([self._sample, block[:room]])
        return block

    def warn(self, played: int, placed: int) -> None:
        if not played:
            return
        if placed < DOUBTFUL_PLACED_SHARE * played:
            # Here, so that a sound replay does not spend time on loading it.
            from wayside_tools.doctor.placement import diagnose_placement

            message = "%s of the %d reports lie on a road of %s, in its direction"
            log.warning(message, f"only {placed}" if placed else "none", played, self._site_source)
            findings = diagnose_placement(self._site, self._sample)
        else:
            findings = list(check_motion(self._sample))
        for finding in findings:
            if finding.is_fault:
                log.warning("at the start of the file: %s", finding.text)
