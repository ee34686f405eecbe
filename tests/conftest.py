"""Fixtures that any test may use, and which tests count as slow."""

import os
import tempfile
from pathlib import Path

import pytest

# Tests run side by side, and threads that wait for each other on busy cores are many times slower than one.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS"):
    os.environ.setdefault(variable, "1")
# Keeps checkpoints out of the user's cache. It is no fixture, since libraries look for theirs on import.
_CACHE = tempfile.TemporaryDirectory(prefix="wayside-cache-")
os.environ["XDG_CACHE_HOME"] = _CACHE.name


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Whatever needs a broker, or the whole system, is slow without saying so."""
    system = Path(__file__).parent / "system"
    for item in items:
        if "broker" in item.fixturenames or system in item.path.parents:
            item.add_marker(pytest.mark.slow)


def pytest_unconfigure():
    _CACHE.cleanup()


@pytest.fixture
def broker():
    """A fresh broker's address: Mosquitto if it is installed, unless WAYSIDE_TEST_BROKER=amqtt."""
    # Imported here, so that tests without a broker need neither amqtt nor the time it takes to load.
    from support.brokers import start_broker

    with start_broker() as address:
        yield address
