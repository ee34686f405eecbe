import pytest

from wayside_tools.files.events import Event
from wayside_training.vehicles.figures import share_interval, summarise
from wayside_training.vehicles.scoring import Opening, score
from wayside_training.vehicles.thresholds import bisect_budget, bisect_cost, paper_cost

EVENT = Event(start_s=1000, end_s=1600, kind="precursor", road="main", position_m=2000)


def alert(time_s, position_m=2000, road="main", kind="precursor"):
    return Opening(time_s, road, position_m, kind)


@pytest.mark.parametrize(
    ("opening", "detects"),
    [
        (alert(1000), True),
        (alert(1600, 1000), True),
        (alert(1300, 2200), True),
        (alert(999), False),
        (alert(1601), False),
        (alert(1300, 999), False),
        (alert(1300, 2201), False),
        (alert(1300, road="other"), False),
    ],
)
def test_the_edges_of_the_contracts_window(opening, detects):
    outcome = score([opening], [EVENT], 1)
    assert (len(outcome.detected), len(outcome.missed), len(outcome.false)) == (
        detects,
        not detects,
        not detects,
    )


def test_further_alerts_are_duplicates_until_300_s_after_the_end():
    outcome = score([alert(1901), alert(1900), alert(1100, 1500), alert(1050)], [EVENT], 1)
    assert outcome.detected == [(EVENT, alert(1050))]
    assert (outcome.duplicates, outcome.false) == ([alert(1100, 1500), alert(1900)], [alert(1901)])


def test_one_alert_detects_one_incident_the_nearer():
    other = Event(1000, 1600, "transient", "main", 1300)
    outcome = score([alert(1100, 1350)], [EVENT, other], 1)
    assert (outcome.detected[0][0], outcome.missed) == (other, [EVENT])


def test_figures():
    figures = summarise(
        [
            score([alert(1020), alert(1100), alert(10)], [EVENT], 0.5),
            score([alert(1100, kind="transient")], [EVENT], 0.5),
            score([alert(1030)], [EVENT], 0.5),
            score([], [EVENT], 0.5),
        ]
    )
    assert (figures.dr, figures.far, figures.false_per_km_day) == (0.75, 0.25, 0.5)
    assert (figures.median_time_to_detect_s, figures.mean_time_to_detect_s) == (30, 50)
    assert (figures.duplicates_per_incident, figures.kinds_right) == (0.25, 2)
    # The exact Poisson interval for one event is 0.0253 to 5.572.
    assert figures.false_per_km_day_interval == pytest.approx((0.0253 / 2, 5.572 / 2), rel=1e-3)
    assert paper_cost(figures) == 0.25


def test_intervals_match_published_values():
    # Newcombe (1998), 81 of 263.
    assert share_interval(81, 263) == pytest.approx((0.2553, 0.3662), abs=1e-4)
    # Of 100 values, the median lies between the 40th and the 61st.
    figures = summarise([score([alert(1000 + rank)], [EVENT], 1) for rank in range(1, 101)])
    assert figures.median_time_to_detect_interval_s == (40, 61)


def test_nothing_to_measure_is_none_and_not_zero():
    figures = summarise([score([], [], 1)])
    assert (figures.dr, figures.far, figures.median_time_to_detect_s) == (None, None, None)


@pytest.mark.parametrize(
    ("cost", "threshold"),
    [
        (lambda t: abs(t - 0.52), 0.5),
        (lambda t: abs(t - 0.63), 0.6),
        (lambda t: -t, 0.7 - 0.01),
        # Ties keep the lower half until it is 0.00625 wide.
        (lambda t: 1.0, 0.30625 - 0.01),
    ],
)
def test_bisection_follows_section_iv_e(cost, threshold):
    assert bisect_cost(cost, 0.3, 0.7) == pytest.approx(threshold)


def test_budget_bisection_finds_the_lowest_threshold_that_holds():
    assert 0.83 <= bisect_budget(lambda t: t >= 0.83, 0.5, 1.0, 0.002) <= 0.832
    assert bisect_budget(lambda t: False, 0.5, 0.999, 0.002) == 0.999
