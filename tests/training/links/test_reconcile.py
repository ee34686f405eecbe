"""The mathematics of `reconcile` against textbook formulas, and its detector."""

import logging
from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from support.link_traffic import MONDAY_S, check_detector_contract, commuter_panel, with_incident
from wayside_edge.detectors.links.methods.reconcile.hierarchy import Hierarchy
from wayside_edge.detectors.links.panel import DAY_S, FLOW, SPEED, Panel
from wayside_edge.errors import InputError
from wayside_training.links.fitting import fit_links
from wayside_training.links.methods.reconcile import Options
from wayside_training.links.methods.reconcile.attributes import AttributeTable
from wayside_training.links.methods.reconcile.bootstrap import bootstrap_margins
from wayside_training.links.methods.reconcile.fitting import fit_model
from wayside_training.links.methods.reconcile.mint import mint_gain
from wayside_training.links.methods.reconcile.regression import Regressions, regress
from wayside_training.links.methods.reconcile.validation import blocks

LINKS = tuple("abcdefgh")
ATTRIBUTES = {"region": "NNNNSSSS", "station": "11223344", "vehicle": "ctctctct"}
TABLE = AttributeTable("t", {name: dict(zip(LINKS, v, strict=True)) for name, v in ATTRIBUTES.items()})
HIERARCHY = Hierarchy(ATTRIBUTES, 8)
ROWS = "11111111 11110000 00001111 11000000 00110000 00001100 00000011 10101010 01010101"
ROWS += " 10100000 01010000 00001010 00000101"
SUMMING = np.vstack([[list(map(int, row)) for row in ROWS.split()], np.eye(8)])


def smooth_panel(days, interval_s=3600.0, seed=0, start_s=MONDAY_S, zone="UTC"):
    """Traffic that the model can describe: a daily wave, and autoregressive noise, partly shared."""
    rng, empty = np.random.default_rng(seed), np.zeros((int(days * DAY_S / interval_s), 8))
    panel = Panel(start_s, interval_s, LINKS, {FLOW: empty}, zone)
    noise = rng.normal(0, 20, empty.shape) + rng.normal(0, 20, (len(empty), 1))
    for step in range(1, len(noise)):
        noise[step] += 0.6 * noise[step - 1]
    return with_flow(panel, 1200 - 600 * np.cos(2 * np.pi * panel.time_of_day_s / DAY_S)[:, None] + noise)


def with_flow(panel, flow):
    return replace(panel, values={FLOW: flow})


def correlated_residuals(rows):
    rng = np.random.default_rng(1)
    residuals = rng.normal(size=(rows, 8)) @ SUMMING.T + rng.normal(size=(rows, 21)) * rng.uniform(0.5, 3, 21)
    return residuals - residuals.mean(axis=0), rng.normal(100, 30, (5, 21))


def test_nested_attributes_are_not_crossed():
    assert list(HIERARCHY.levels) == [(), ("region",), ("station",), ("vehicle",), ("region", "vehicle")]
    np.testing.assert_array_equal(HIERARCHY.with_groups(np.eye(8)).T, SUMMING)
    assert HIERARCHY.series_by(["station", "region"]).tolist() == [3, 3, 4, 4, 5, 5, 6, 6]
    assert list(Hierarchy({}, 3).levels) == [()]


@pytest.mark.parametrize("rows", [15, 200])
def test_mint_equals_the_dense_formula(rows):
    residuals, base = correlated_residuals(rows)
    sample = residuals.T @ residuals / rows
    standard = residuals / np.sqrt(np.diag(sample))
    products, off = standard[:, :, None] * standard[:, None, :], ~np.eye(21, dtype=bool)
    weight = (products.var(axis=0, ddof=1) / rows)[off].sum() / (products.mean(axis=0) ** 2)[off].sum()
    assert 0 < weight < 1
    inverse = np.linalg.inv(weight * np.diag(np.diag(sample)) + (1 - weight) * sample)
    textbook = SUMMING @ np.linalg.inv(SUMMING.T @ inverse @ SUMMING) @ SUMMING.T @ inverse
    np.testing.assert_allclose(HIERARCHY.reconcile(base, mint_gain(HIERARCHY, residuals)), base @ textbook.T)


def test_mint_agrees_with_hierarchicalforecast():
    methods = pytest.importorskip("hierarchicalforecast.methods")
    residuals, base = correlated_residuals(300)
    # It refuses residuals that sum to zero, and centres them itself.
    seen = residuals.T + 1
    theirs = methods.MinTrace("mint_shrink").fit_predict(SUMMING, base.T, seen, np.zeros_like(seen))["mean"]
    np.testing.assert_allclose(
        HIERARCHY.reconcile(base, mint_gain(HIERARCHY, residuals)), theirs.T, atol=0.05
    )


def test_regression_is_equation_2_on_the_complete_rows():
    flow = smooth_panel(15).get(FLOW).round()
    flow[[50, 51, 200], 0] = np.nan
    panel = with_flow(smooth_panel(15), flow)
    model, regressions = fit_model(panel.steps(0, 336), (), Options(terms="paper"))

    def row(t, series):
        angles = [
            2 * np.pi * k * t / period for period, pairs in ((24, 3), (168, 2)) for k in range(1, pairs + 1)
        ]
        return [1, t, *np.sin(angles), *np.cos(angles), series[t - 1], series[t - 24]]

    series = flow[:336, 0].tolist()
    table = np.array([[*row(t, series), series[t]] for t in range(24, 336)])
    complete = np.isfinite(table).all(axis=1)
    design, target = table[complete, :-1], table[complete, -1]
    coefficients = np.linalg.lstsq(design, target)[0]
    widened = (target - design @ coefficients) / np.sqrt(1 - np.diag(design @ np.linalg.pinv(design)))
    assert np.isnan(regressions.adjusted[~complete, 1]).all()
    np.testing.assert_allclose(regressions.adjusted[complete, 1], widened - widened.mean(), atol=1e-6)
    # Through the day, the lag of one step is a forecast.
    for t in range(336, 360):
        series.append(row(t, series) @ coefficients)
    np.testing.assert_allclose(model.base_forecasts(panel, panel.day[-1:])[0, :, 1], series[336:])


def test_a_lag_that_would_explode_is_left_out():
    growing = 1.02 ** np.arange(240.0) * (1 + 0.001 * np.sin(np.arange(240.0) ** 2))
    growing[-8:] *= 2.0 ** np.arange(8)
    found = regress(growing.reshape(10, 24, 1), np.ones((10, 24, 1)))
    assert abs(found.coefficients[-2, 0]) < 1e-6


def test_paths_build_up_errors_and_only_whole_steps_keep_their_correlation():
    shared = np.random.default_rng(0).normal(size=(20_000, 1)) * [4, 1, 1, 1, 1]
    regressions = Regressions(np.array([[0.8] * 5, [0] * 5]), shared, shared)
    high = {
        draw: bootstrap_margins(Hierarchy({}, 4), regressions, np.zeros((1, 4)), 3, [95], draw, 20_000)[0, 1]
        for draw in ("steps", "series")
    }
    link = 1.96 * np.sqrt([1, 1 + 0.8**2, 1 + 0.8**2 + 0.8**4])
    np.testing.assert_allclose(high["steps"][:, :2], np.outer(link, [4, 1]), rtol=0.04)
    np.testing.assert_allclose(high["series"][:, :2], np.outer(link, [2, 1]), rtol=0.04)


def test_blocked_forecasts_add_up_and_cover_what_they_promise():
    panel, inside = smooth_panel(60), []
    for block in blocks(panel, 42):
        assert (block.first, len(block.panel)) == (42 * 24, 43 * 24)
        model, _ = fit_model(block.training, (), Options(TABLE, interval_pct=90, bootstrap_paths=400))
        found = model.compare(block.panel, block.first)
        np.testing.assert_allclose(found.expected, found.expected[:, 13:] @ SUMMING.T)
        inside.append(np.abs(found.shift) <= 1)
    assert len(inside) == 18
    assert 0.84 < np.mean(inside) < 0.94


def test_daily_shapes_beat_last_week_where_the_papers_terms_do_not():
    panel = commuter_panel(28, 3600.0, LINKS)
    flow, first = HIERARCHY.with_groups(panel.get(FLOW)), 21 * 24
    found = {
        terms: fit_model(panel.steps(168, first), (), Options(TABLE, terms=terms))[0].compare(panel, first)
        for terms in ("shapes", "paper")
    }
    last_week = np.square(flow[first:] - flow[first - 168 : -168]).mean(axis=0)
    assert (np.square(found["shapes"].excess).mean(axis=0) < last_week).all()
    assert (np.square(found["paper"].excess).mean(axis=0) > 4 * last_week).all()
    inside, hour = np.abs(found["shapes"].shift) <= 1, np.arange(168) % 24
    assert inside.mean() == pytest.approx(0.95, abs=0.03)
    # Counts scatter less at night, and so must the intervals.
    width = found["shapes"].high - found["shapes"].low
    assert width[hour == 2].mean() < 0.6 * width[hour == 8].mean()


def test_one_odd_day_does_not_bend_its_weekdays_shape():
    panel = changed(smooth_panel(36), slice(14 * 24, 15 * 24), slice(None), 0.1)
    model, _ = fit_model(panel.steps(0, 35 * 24), (), Options())
    assert np.abs(model.compare(panel, 35 * 24).excess[:, 1:].mean()) < 60


@pytest.mark.parametrize("terms", ["shapes", "paper"])
def test_the_contract_holds_and_only_the_incident_alerts(terms):
    panel, _ = with_incident(commuter_panel(28, 900.0, LINKS), "c", MONDAY_S + 23.5 * DAY_S, 7200)
    bundle = fit_links(
        "reconcile", panel.steps(0, 21 * 96), attributes=TABLE, bootstrap_paths=300, terms=terms
    )
    assert np.isfinite(bundle.test_scores).all()
    check_detector_contract(bundle, panel.steps(21 * 96))
    steps, links = np.nonzero(bundle.detect(panel).alert)
    assert set(links) == {2}
    assert set(steps) <= set(range(int(23.5 * 96), int(23.5 * 96) + 8))


@pytest.fixture(scope="module")
def smooth():
    panel = smooth_panel(20)
    return panel, fit_links("reconcile", panel.steps(0, 336), attributes=TABLE, horizon_days=4)


def changed(panel, steps, links, factor):
    flow = panel.get(FLOW).copy()
    flow[steps, links] *= factor
    return with_flow(panel, flow)


def test_an_alert_says_whether_its_groups_are_off_too(smooth):
    panel, bundle = smooth
    surge = changed(panel, slice(370, 375), slice(0, 4), 2)
    assert np.flatnonzero(bundle.detect(surge).alert.any(axis=1)).tolist() == [371, 372, 373, 374]
    assert "Also above the forecast: station 1, by " in bundle.explain(surge, 372, "a")
    # Traffic that moves to the next link leaves the region as it was.
    moved = changed(changed(panel, slice(370, 375), slice(0, 2), 0.5), slice(370, 375), slice(2, 4), 1.5)
    assert "below the forecast: station 1, by" in (text := bundle.explain(moved, 372, "a"))
    assert "region" not in text
    swapped = changed(changed(moved, slice(370, 375), [1], 3), slice(370, 375), [3], 1 / 3)
    assert "No group of this link is below" in bundle.explain(swapped, 372, "a")
    assert "Too few other links" in bundle.explain(changed(surge, 372, slice(1, 8), np.nan), 372, "a")


def test_the_band_is_what_the_score_measures(smooth):
    panel, bundle = smooth
    name, low, expected, high = bundle.detector.band(panel, 3)
    flow = panel.get(name)[:, 3]
    assert ((low < expected) & (expected < high)).all()
    np.testing.assert_array_equal(bundle.detect(panel).score[:, 3] > 1, (flow < low) | (flow > high))


def test_an_expired_model_scores_but_does_not_alert(smooth):
    panel, bundle = smooth
    assert bundle.fitted.expires_s == MONDAY_S + 18 * DAY_S
    late = changed(panel, slice(440, 450), 0, 3)
    assert (bundle.detect(late).score[440:450, 0] > 1).all()
    assert not bundle.detect(late).alert.any()
    assert "expired" in bundle.explain(late, 445, "a")
    # The trend is held, so a week later and a year later are alike.
    week, year = (replace(panel, start_s=MONDAY_S + weeks * 7 * DAY_S) for weeks in (4, 52))
    np.testing.assert_allclose(bundle.detect(week).score, bundle.detect(year).score, atol=1e-6)


def test_the_node_agrees_with_a_batch_across_a_clock_change():
    # The clocks go back on its 21st day.
    panel = smooth_panel(24, start_s=MONDAY_S + 217 * DAY_S, zone="Europe/London")
    bundle = fit_links("reconcile", panel.steps(0, 336))
    whole = bundle.detect(panel).score
    live = [bundle.detect(panel.steps(0, step + 1), step).score[0] for step in range(470, 560)]
    np.testing.assert_allclose(live, whole[470:560], atol=1e-6)
    assert np.mean(whole[480:] > 1) < 0.15


@pytest.mark.parametrize("terms", ["shapes", "paper"])
def test_holidays_are_forecast_when_asked_for(terms):
    panel = smooth_panel(90)
    # Good Friday, Easter Monday and the two bank holidays of May.
    days = [(date(2026, *day) - date(2026, 3, 2)).days for day in ((4, 3), (4, 6), (5, 4), (5, 25))]
    for day in days:
        panel = changed(panel, slice(24 * day, 24 * day + 24), slice(None), 0.5)
    last = 24 * days[-1]
    plain, told = (
        fit_links("reconcile", panel.steps(0, last), holidays=region, terms=terms)
        for region in (None, "GB-ENG")
    )
    assert plain.detect(panel, last).alert[:24].mean() > 0.5
    assert not told.detect(panel, last).alert.any()
    assert np.mean(told.detect(panel, last).score[:48] > 1) < 0.3


def test_empty_and_short_links_are_named_and_gaps_cost_only_their_own_scores(caplog):
    panel = smooth_panel(16)
    flow = panel.get(FLOW).copy()
    flow[np.arange(len(flow)) % 6 > 0, 0], flow[:300, 1] = 0, np.nan
    # The total is never complete.
    flow[np.arange(len(flow)) % 6 == 0, 2] = flow[np.arange(len(flow)) % 6 == 2, 3] = np.nan
    flow[np.arange(len(flow)) % 6 == 4, 4] = np.nan
    with caplog.at_level(logging.WARNING):
        bundle = fit_links("reconcile", with_flow(panel, flow).steps(0, 336), attributes=TABLE)
    assert bundle.fitted.links == LINKS[2:]
    assert "at least 80% zero: 'a'" in caplog.text
    assert "one day before it: 'b'" in caplog.text
    assert "seldom have all their links" in caplog.text
    score = bundle.detect(with_flow(panel, flow), 336).score[:, 2:]
    np.testing.assert_array_equal(np.isnan(score), np.isnan(flow[336:, 2:]))
    assert np.nanmedian(score) < 0.6


def test_one_constant_link_can_be_fitted():
    panel = Panel(MONDAY_S, 3600.0, ("a",), {FLOW: np.full((336, 1), 100.0)}, "UTC")
    assert fit_links("reconcile", panel).detect(panel).score.max() < 0.01


@pytest.mark.parametrize(
    ("panel", "options", "message"),
    [
        (smooth_panel(5), {}, "history is too short.* has 96 on 4"),
        (replace(smooth_panel(9), values={SPEED: np.ones((216, 8))}), {}, "needs flows"),
        (with_flow(smooth_panel(9), np.zeros((216, 8))), {}, "80% zero"),
        (replace(smooth_panel(9), links=tuple("abcdefgz")), {"attributes": TABLE}, "'z' is in no group"),
        (smooth_panel(9), {"group_by": ["region"]}, "--attributes"),
        (smooth_panel(9), {"bootstrap_paths": 5}, "--bootstrap-paths"),
    ],
)
def test_what_cannot_be_fitted_gets_one_message(panel, options, message):
    with pytest.raises(InputError, match=message):
        fit_links("reconcile", panel, **options)
