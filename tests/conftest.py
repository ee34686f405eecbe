"""Fixtures that any test may use."""

import pytest


@pytest.fixture
def broker():
    """A fresh broker's address: Mosquitto if it is installed, unless WAYSIDE_TEST_BROKER=amqtt."""
    # Imported here, so that tests without a broker need neither amqtt nor the time it takes to load.
    from brokers import start_broker

    with start_broker() as address:
        yield address
