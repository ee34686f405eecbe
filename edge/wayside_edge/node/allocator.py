"""Keeps glibc's heap near what the node uses. With another C library, this does nothing."""

import ctypes
import sys

# From malloc.h.
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_SETTINGS = {
    # Within a tick, arrays then reuse each other's pages. Fresh ones would cost a full site 20 ms.
    _M_MMAP_THRESHOLD: 4 << 20,
    _M_TRIM_THRESHOLD: 8 << 20,
}
_LIBC = ctypes.CDLL(None) if sys.platform == "linux" else None


def tune_allocator() -> None:
    if mallopt := getattr(_LIBC, "mallopt", None):
        for setting, value in _SETTINGS.items():
            mallopt(setting, value)


def release_free_memory() -> None:
    """Hands back the holes that ticks and bursts leave in the heap, which free() alone never does."""
    if malloc_trim := getattr(_LIBC, "malloc_trim", None):
        malloc_trim(ctypes.c_size_t(0))
