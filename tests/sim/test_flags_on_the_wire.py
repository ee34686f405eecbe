"""A vehicle's flags and notices, from the harness through each wire format to a node's intake."""

from dataclasses import replace

import numpy as np
import pytest

from support.traffic import drive, straight_site
from wayside_edge.ingest.intake import Intake
from wayside_edge.ingest.reports import Flag, Reports
from wayside_sim.harness.playback import FORMATS, encode_messages
from wayside_sim.radio.channel import Channel, transmit

CRASHED = Flag.HAZARD | Flag.AIRBAG
WRONG_WAY = Flag.NOTICE | Flag.WRONG_WAY


@pytest.mark.parametrize("clock", ["receive", "message"])
@pytest.mark.parametrize("message_format", [*FORMATS, "aggregate"])
def test_flags_arrive_with_their_vehicle_and_place(message_format, clock):
    traffic = drive(duration_s=3, headway_s=0.2)
    victim = np.median(np.unique(traffic.vehicle)).astype(int)
    own = traffic[traffic.vehicle == victim]
    traffic = replace(traffic, flags=(traffic.vehicle == victim) * np.int16(CRASHED))
    sent = Reports.concatenate([traffic, replace(own, flags=np.full(len(own), WRONG_WAY, np.int16))])
    channel = Channel(payload_share=0.3 if message_format == "aggregate" else None)
    transmission = transmit(sent[np.argsort(sent.time_s, kind="stable")], straight_site(), channel, 0)

    messages = list(encode_messages(transmission, message_format))
    heard = Intake(clock, 300).take(messages, messages[-1][0])

    assert heard.pooled.any() == (message_format == "aggregate")
    # A CAM has no airbag flag, so the car sends a DENM.
    as_cam = [Flag.HAZARD, Flag.NOTICE | Flag.STATIONARY | Flag.CRASH]
    expected = [WRONG_WAY, *(as_cam if message_format == "cam" else [CRASHED])]
    assert set(heard.flags.tolist()) == {0, *expected}
    assert len(set(heard.vehicle[heard.flags != 0].tolist())) == 1
    for flags in expected:
        assert heard.lat[heard.flags == flags] == pytest.approx(own.lat, abs=1e-7, rel=0)
        assert heard.time_s[heard.flags == flags] == pytest.approx(own.time_s, abs=1, rel=0)
