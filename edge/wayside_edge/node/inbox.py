"""The bounded queue between the network thread, which fills it, and the node's loop, which empties it."""

import time
from collections import deque
from contextlib import suppress
from queue import Empty, SimpleQueue

# What Python spends on a queued message besides its payload, so that tiny ones are bounded too.
_OVERHEAD_BYTES = 150
# About 80,000 single reports: 8 s of a full site.
_CAPACITY_BYTES = 16 * 1024 * 1024
# A broker drops what a waiting subscriber leaves unread, so waiting is put off for longer.
_LOSSLESS_CAPACITY_BYTES = 8 * _CAPACITY_BYTES
# About 400 single reports: enough to make the cost of each NumPy call small beside the decoding.
_BATCH_BYTES = 80 * 1024
# Some 10 ms of work, so that a backlog does not hold up health or a signal.
_MAX_BATCH_BYTES = 4 * _BATCH_BYTES
# How long a thin feed is left to gather into a batch. The end of a tick cuts this short.
_GATHER_S = 0.1
# How often a held-back network thread looks for room.
_ROOM_CHECK_S = 0.02


class Inbox:
    """For one producer and one consumer. Each counter has a single writer, so no message needs a lock."""

    def __init__(self, *, lossless: bool, capacity_bytes: int | None = None) -> None:
        """When full, a lossless inbox makes the producer wait, and the other kind drops the new message."""
        self.dropped = 0
        self.closed = False
        self._lossless = lossless
        self._capacity_bytes = capacity_bytes or (_LOSSLESS_CAPACITY_BYTES if lossless else _CAPACITY_BYTES)
        self._messages: deque[tuple[float, bytes]] = deque()
        self._put_bytes = self._taken_bytes = 0
        # The consumer asks to be woken when _put_bytes reaches this.
        self._wake_at_bytes: int | None = None
        # Unlike an Event, a SimpleQueue may be used from a signal handler.
        self._bell: SimpleQueue[None] = SimpleQueue()

    def __len__(self) -> int:
        return len(self._messages)

    def put(self, payload: bytes) -> None:
        while self.closed or self._put_bytes - self._taken_bytes >= self._capacity_bytes:
            if self.closed:
                return
            if not self._lossless:
                self.dropped += 1
                return
            time.sleep(_ROOM_CHECK_S)
        self._messages.append((time.time(), payload))
        self._put_bytes += len(payload) + _OVERHEAD_BYTES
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
        if self._messages:
            self._wait_for(_BATCH_BYTES, min(_GATHER_S, deadline_s - time.monotonic()))

    def sleep(self, timeout_s: float) -> None:
        """As `wait`, but a batch that gathers meanwhile does not end it."""
        self._wait_for(self._capacity_bytes // 2, timeout_s)

    def take(self) -> list[tuple[float, bytes]]:
        """The oldest messages, as (receive time, payload)."""
        batch, size_bytes, messages = [], 0, self._messages
        while messages and size_bytes < _MAX_BATCH_BYTES:
            batch.append(message := messages.popleft())
            size_bytes += len(message[1]) + _OVERHEAD_BYTES
        self._taken_bytes += size_bytes
        return batch

    def _wait_for(self, queued_bytes: int, timeout_s: float) -> None:
        self._wake_at_bytes = wanted_bytes = self._taken_bytes + queued_bytes
        if self._put_bytes < wanted_bytes and timeout_s > 0 and not self.closed:
            with suppress(Empty):
                self._bell.get(timeout=timeout_s)
        self._wake_at_bytes = None
