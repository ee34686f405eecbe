"""The life of each warning on the air: new, updated, repeated, renewed and cancelled."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf

from wayside_edge.alerts.warnings.meaning import DriverWarning
from wayside_edge.ingest.formats.cam import ITS_EPOCH_UNIX_MS

# Counted from an edition's time. The warning of a node that has died lasts no longer than this.
VALIDITY_S = 60
# A vehicle that comes into range drives some 30 m before it hears the warning.
REPEAT_S = 1.0
# A receiver may miss one renewal altogether and still hold a valid warning.
RENEW_S = VALIDITY_S / 3
# Receivers take only a later reference time for news. Vanetza-NAP's rounding can lose a millisecond.
_REFERENCE_STEP_MS = 10
# ITS time has 42 bits. Its last year, 2143, is left out so that later reference times fit too.
_LAST_MS = ITS_EPOCH_UNIX_MS + (1 << 42) - 365 * 86_400_000


@dataclass(frozen=True)
class Edition:
    """What is said about one warning, and repeated unchanged until the next edition."""

    number: int
    # In a cancellation, what was last said: it must reach those who were warned.
    warning: DriverWarning
    cancelled: bool
    # Unix time. The reference time is later than that of any earlier edition, whatever the clock does.
    time_ms: int
    reference_ms: int
    # How many editions came before it.
    count: int


@dataclass
class _OnAir:
    edition: Edition
    # Both monotonic.
    expires_s: float
    repeat_s: float


def is_dateable(time_s: float) -> bool:
    """False for the 1970 of a board that has not set its clock yet."""
    return ITS_EPOCH_UNIX_MS <= time_s * 1000 < _LAST_MS


class Schedule:
    def __init__(self) -> None:
        self._on_air: dict[int, _OnAir] = {}

    @property
    def due_s(self) -> float:
        """The monotonic time of the next repetition."""
        return min((one.repeat_s for one in self._on_air.values()), default=inf)

    def update(
        self, warnings: Mapping[int, DriverWarning], time_s: float, monotonic_s: float
    ) -> list[Edition]:
        """What to send now. `time_s` is the Unix time by the pipeline's clock, which may jump or stop."""
        if not is_dateable(time_s):
            for silenced in self._on_air.values():
                silenced.repeat_s = inf
            return []
        due = []
        for number in sorted(warnings.keys() | self._on_air.keys()):
            one, warning = self._on_air.get(number), warnings.get(number)
            if edition := _next_edition(number, one.edition if one else None, warning, round(time_s * 1000)):
                self._on_air[number] = _OnAir(edition, monotonic_s + VALIDITY_S, monotonic_s + REPEAT_S)
                due.append(edition)
                continue
            assert one is not None
            if monotonic_s >= one.expires_s or abs(time_s - one.edition.time_ms / 1000) >= VALIDITY_S:
                one.repeat_s = inf
                if one.edition.cancelled:
                    del self._on_air[number]
            elif monotonic_s >= one.repeat_s or one.repeat_s == inf:
                one.repeat_s = monotonic_s + REPEAT_S
                due.append(one.edition)
        return due


def _next_edition(
    number: int, last: Edition | None, warning: DriverWarning | None, now_ms: int
) -> Edition | None:
    """None while the last one still says it all."""
    if last is None:
        return None if warning is None else Edition(number, warning, False, now_ms, now_ms, 0)
    if warning is None and last.cancelled:
        return None
    if warning == last.warning and not last.cancelled and abs(now_ms - last.time_ms) < RENEW_S * 1000:
        return None
    reference_ms = max(now_ms, last.reference_ms + _REFERENCE_STEP_MS)
    return Edition(number, warning or last.warning, warning is None, now_ms, reference_ms, last.count + 1)
