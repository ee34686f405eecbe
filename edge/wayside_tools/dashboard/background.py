"""Jobs that repeat, each in a thread of its own so that a slow server holds up no other."""

import threading
from collections.abc import Callable, Sequence


class Background:
    def __init__(self, jobs: Sequence[Callable[[], float]]) -> None:
        """Each job returns the seconds until it is to be called again."""
        self._closed = threading.Event()
        self._failure: Exception | None = None
        for job in jobs:
            threading.Thread(target=self._repeat, args=(job,), daemon=True).start()

    def check(self) -> None:
        """A dashboard that no longer does all its work must end, so that its supervisor restarts it."""
        if self._failure is not None:
            raise RuntimeError("a background job failed") from self._failure

    def close(self) -> None:
        """Does not wait for a request that is under way. A delivery that is cut short is made again."""
        self._closed.set()

    def _repeat(self, job: Callable[[], float]) -> None:
        try:
            while not self._closed.wait(job()):
                pass
        except Exception as error:
            self._failure = error
