import platform
import subprocess
import sys

import pytest

# Holes between blocks that stay, in a process of its own since the settings last.
PROGRAM = """
from wayside_edge.node.allocator import release_free_memory, tune_allocator
def resident_mb():
    return int(open("/proc/self/status").read().split("RssAnon:")[1].split()[0]) / 1000
tune_allocator()
blocks = [b"x" * 300_000 for _ in range(100)]
del blocks[::2]
before_mb = resident_mb()
release_free_memory()
assert before_mb - resident_mb() > 12
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc is tuned")
def test_holes_in_the_heap_go_back_to_the_system():
    subprocess.run([sys.executable, "-c", PROGRAM], check=True)
