"""kill -9 loses no alert and reuses no id. The soak does the same more often."""

from support.brokers import needs_mosquitto
from support.kills import kill_at_random


@needs_mosquitto
def test_nothing_is_lost_or_reused(tmp_path, broker):
    assert "none lost" in kill_at_random(tmp_path, broker, kills=50)
