import pytest

from support.single_vehicles import RIGHT_LANE_M, cruising, oncoming, saying, silent_model, stopping, stream
from support.traffic import START_S, merged, point, reports_at
from wayside_edge.ingest.reports import Flag
from wayside_edge.onboard.onboard import Onboard
from wayside_edge.onboard.pose import Pose

OTHER_LANE, OWN_LANE = stream(240), stream(240, first=100, right_m=RIGHT_LANE_M)


def causes_warned_of(*traffic):
    """To a driver with no site, who is at 0 m at 200 s."""
    onboard, heard, warnings = Onboard("car", silent_model()), merged(*traffic), []
    for second in range(180, 222):
        onboard.hear(heard[(heard.time_s > START_S + second - 1) & (heard.time_s <= START_S + second)])
        warnings += onboard.move(
            Pose(START_S + second, *point(28.0 * (second - 200), RIGHT_LANE_M), 28.0, 0.0)
        )
    return [one["cause"] for one in warnings if one["state"] == "new" and one["type"] == "incident"]


@pytest.mark.parametrize(
    ("traffic", "causes"),
    [
        ([stopping(at_m=380, stop_s=195, flags=Flag.HAZARD)], ["stopped_vehicle"]),
        ([OTHER_LANE, saying(reports_at(900, 203.0, 900, 0.0, RIGHT_LANE_M), Flag.AIRBAG)], ["crash"]),
        ([OTHER_LANE, OWN_LANE, cruising(900, 195, 1300, speed_mps=-20.0)], ["wrong_way"]),
        ([OWN_LANE, oncoming(-1.75, headway_s=190.0)], []),
        (
            [
                OTHER_LANE,
                OWN_LANE,
                saying(reports_at(900, range(200, 230), 900, 0.0, RIGHT_LANE_M), Flag.HAZARD),
            ],
            [],
        ),
    ],
    ids=["stopped", "crash", "wrong way", "oncoming on a two-way road", "doubted"],
)
def test_a_driver_is_warned_of_what_vehicles_ahead_say(traffic, causes):
    assert causes_warned_of(*traffic) == causes
