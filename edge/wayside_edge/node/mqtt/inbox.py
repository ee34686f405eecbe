"""The bounded queue between the network thread, which fills it, and the node's loop, which empties it."""

import time
from collections import deque
from contextlib import suppress
from itertools import repeat
from queue import Empty, SimpleQueue

# A node that keeps a message waiting for longer than this is not keeping up.
MAX_WAIT_S = 2.0
# What Python spends on a queued message besides its payload, so that tiny ones are bounded too.
_OVERHEAD_BYTES = 150
# About 80,000 single reports: 8 s of a full site.
_CAPACITY_BYTES = 16 * 1024 * 1024
# A broker drops what a waiting subscriber leaves unread, so waiting is put off for longer.
_LOSSLESS_CAPACITY_BYTES = 8 * _CAPACITY_BYTES
# About 400 single reports: enough to make the cost of each NumPy call small beside the decoding.
_BATCH_BYTES = 80 * 1024
# Some 5 ms of work, so that a backlog does not hold up health or a signal.
_MAX_BATCH_BYTES = 2 * _BATCH_BYTES
# How long a thin feed is left to gather into a batch. The end of a tick cuts this short.
_GATHER_S = 0.1
# How often a held-back network thread looks for room.
_ROOM_CHECK_S = 0.02


class Inbox:
    """For one producer and one consumer. Each counter has a single writer, so no message needs a lock."""

    def __init__(self, *, lossless: bool, capacity_bytes: int | None = None) -> None:
        """When full, a lossless inbox makes the producer wait, and the other kind drops the new message."""
        self.closed = False
        self._lossless = lossless
        self._capacity_bytes = capacity_bytes or (_LOSSLESS_CAPACITY_BYTES if lossless else _CAPACITY_BYTES)
        # Monotonic: when a message last came.
        self.put_s: float | None = None
        # How long the consumer has slept, in all.
        self.waited_s = 0.0
        # Messages that came together: the monotonic time, their size in the queue, and their payloads.
        self._parcels: deque[tuple[float, int, list[bytes]]] = deque()
        self._put_bytes = self._taken_bytes = self._put_count = self._taken_count = 0
        self._overflowed = self._discarded = 0
        # The consumer asks to be woken when _put_bytes reaches this.
        self._wake_at_bytes: int | None = None
        # Unlike an Event, a SimpleQueue may be used from a signal handler.
        self._bell: SimpleQueue[None] = SimpleQueue()

    def __len__(self) -> int:
        return self._put_count - self._taken_count

    @property
    def dropped(self) -> int:
        return self._overflowed + self._discarded

    @property
    def backlog(self) -> float:
        """For the consumer. 1 when the queue is half full, or its oldest message has waited MAX_WAIT_S."""
        waited_s = time.monotonic() - self._parcels[0][0] if self._parcels else 0.0
        return max(2 * (self._put_bytes - self._taken_bytes) / self._capacity_bytes, waited_s / MAX_WAIT_S)

    def put(self, payload: bytes) -> None:
        self.put_all([payload])

    def put_all(self, payloads: list[bytes]) -> None:
        self.put_s = now_s = time.monotonic()
        size_bytes = _size_bytes(payloads)
        if size_bytes > _BATCH_BYTES and len(payloads) > 1:
            self.put_all(payloads[: len(payloads) // 2])
            self.put_all(payloads[len(payloads) // 2 :])
            return
        while self.closed or self._put_bytes - self._taken_bytes >= self._capacity_bytes:
            if self.closed:
                return
            if not self._lossless:
                self._overflowed += len(payloads)
                return
            time.sleep(_ROOM_CHECK_S)
        self._put_count += len(payloads)
        self._parcels.append((now_s, size_bytes, payloads))
        self._put_bytes += size_bytes
        wake_at_bytes = self._wake_at_bytes
        if wake_at_bytes is not None and self._put_bytes >= wake_at_bytes:
            self._wake_at_bytes = None
            self.wake()

    def wake(self) -> None:
        """End the consumer's wait."""
        self._bell.put(None)

    def close(self) -> None:
        """Accept nothing more. What is queued can still be taken."""
        self.closed = True
        self.wake()

    def wait(self, timeout_s: float) -> None:
        """Sleep until a batch is worth taking, `wake` is called, or the time is up."""
        deadline_s = time.monotonic() + timeout_s
        self._wait_for(1, timeout_s)
        if self._parcels:
            self._wait_for(_BATCH_BYTES, min(_GATHER_S, deadline_s - time.monotonic()))

    def sleep(self, timeout_s: float) -> None:
        """As `wait`, but a batch that gathers meanwhile does not end it."""
        self._wait_for(self._capacity_bytes // 2, timeout_s)

    def take(self) -> list[tuple[float, bytes]]:
        """The oldest messages, as (receive time, payload), dated by the time of day as it is set now."""
        batch: list[tuple[float, bytes]] = []
        offset_s, until_bytes = time.time() - time.monotonic(), self._taken_bytes + _MAX_BATCH_BYTES
        while self._parcels and self._taken_bytes < until_bytes:
            put_s, size_bytes, payloads = self._parcels.popleft()
            batch += zip(repeat(put_s + offset_s), payloads)
            self._taken_bytes += size_bytes
        self._taken_count += len(batch)
        return batch

    def discard(self) -> None:
        """Count what is still queued as dropped."""
        while batch := self.take():
            self._discarded += len(batch)

    def _wait_for(self, queued_bytes: int, timeout_s: float) -> None:
        self._wake_at_bytes = wanted_bytes = self._taken_bytes + queued_bytes
        if self._put_bytes < wanted_bytes and timeout_s > 0 and not self.closed:
            since_s = time.monotonic()
            with suppress(Empty):
                self._bell.get(timeout=timeout_s)
            self.waited_s += time.monotonic() - since_s
        self._wake_at_bytes = None


def _size_bytes(payloads: list[bytes]) -> int:
    return sum(map(len, payloads)) + len(payloads) * _OVERHEAD_BYTES
