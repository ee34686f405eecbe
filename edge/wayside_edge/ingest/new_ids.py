"""Ids that have been heard only once. A vehicle speaks again within seconds; a flood of new ids does not."""

from collections import Counter

# More of them at once than traffic brings, except when a node starts beside a full road.
MAX_TRUSTED = 200
# In a tick, in a square of some 50 m: more than eight lanes can bring. Reports under new ids at one place
# would be joined into the tracks of vehicles that stand there.
MAX_AT_ONE_PLACE = 20
_PLACES_PER_DEG = 2000
# More than this in a tick that never speak again is not loss at the edge of coverage.
MAX_LAPSED = 50
# Some 7 MB for each of two generations. At 100,000 ids a second, that remembers a sender at 1 Hz.
MAX_REMEMBERED = 100_000


class NewIds:
    def __init__(self) -> None:
        # Whether too many have been forgotten without a second word.
        self.flooding = False
        self._recent: set[int] = set()
        self._older: set[int] = set()
        self._at_place: Counter[tuple[int, int]] = Counter()
        self._crowded = self._was_crowded = False

    def trusts(self, lat: float, lon: float) -> bool:
        """Whether the first report of one that has just been met here may be used."""
        if self.flooding or len(self._recent) > MAX_TRUSTED:
            return False
        place = round(lat * _PLACES_PER_DEG), round(lon * _PLACES_PER_DEG)
        self._at_place[place] += 1
        self._crowded |= self._at_place[place] > MAX_AT_ONE_PLACE
        return not (self._crowded or self._was_crowded)

    def meet(self, vehicle: int) -> bool:
        """Whether this one has been met before."""
        if vehicle in self._recent or vehicle in self._older:
            return True
        if len(self._recent) >= MAX_REMEMBERED:
            self.age()
            self.flooding = True
        self._recent.add(vehicle)
        return False

    def forget(self, vehicle: int) -> None:
        self._recent.discard(vehicle)
        self._older.discard(vehicle)

    def age(self) -> None:
        """Call once a tick."""
        self.flooding = len(self._older) > MAX_LAPSED
        self._older, self._recent = self._recent, set()
        self._was_crowded, self._crowded = self._crowded, False
        self._at_place.clear()
