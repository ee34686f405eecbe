import csv
import io
import json
import subprocess
import sys
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from support.link_traffic import MONDAY_S, commuter_panel, with_incident
from support.pages import ReadPage
from wayside_edge.cli import main
from wayside_edge.detectors.links.panel import DAY_S, FLOW, SPEED
from wayside_edge.models.link_bundle import load_link_bundle
from wayside_export.link_bundles import write_link_bundle
from wayside_tools.replay import link_scores as batch
from wayside_training.links.evaluation import Split, known_before, try_method
from wayside_training.links.events import LinkEvent, mark_events

# A formula, a tag and broken mathtext.
ODD = r"=<b>$\x$"
INCIDENT_S = MONDAY_S + 24 * DAY_S + 11 * 3600
PANEL, EVENT = with_incident(commuter_panel(28, 900.0, (ODD, "a")), ODD, INCIDENT_S, 7200)
# Nothing happens during this one.
UNSEEN = LinkEvent(INCIDENT_S + DAY_S, INCIDENT_S + DAY_S + 900, ("a",))
TEST_STEP = 21 * 96


def iso(time_s):
    return datetime.fromtimestamp(time_s, UTC).isoformat()


def rows_of(panel):
    flow, speed, marks = panel.get(FLOW), panel.get(SPEED), mark_events(panel, [EVENT, UNSEEN])
    return [
        [iso(time_s), link, flow[step, n], speed[step, n], int(marks[step, n])]
        for step, time_s in enumerate(panel.time_s)
        for n, link in enumerate(panel.links)
    ]


def write(path, rows, header=("time", "link", FLOW, SPEED, "label")):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([header, *rows])
    return path


def wayside(*words):
    return main(["link", *map(str, words)])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("links")
    write(folder / "data.csv", rows_of(PANEL))
    events = [(iso(event.start_s), iso(event.end_s), *event.links) for event in (EVENT, UNSEEN)]
    write(folder / "events.csv", events, ("start", "end", "link"))
    fit = ("fit", "snd", folder / "data.csv", "--zone", "UTC", "--until", "2026-03-23", "--workers", 1)
    assert wayside(*fit, "--min-duration-s", 1800, "--out", folder / "model") == 0
    return folder


def detected(capsys, *words):
    assert wayside("detect", *words) == 0
    return list(csv.DictReader(io.StringIO(capsys.readouterr().out)))


def evaluated(capsys, folder, *words):
    assert wayside("evaluate", *words, "--data", folder / "data.csv", "--zone", "UTC", "--workers", 1) == 0
    *table, line = capsys.readouterr().out.splitlines()
    return table, json.loads(line)


def test_fit_takes_a_window_in_the_datas_zone_and_the_methods_flags(folder, tmp_path, capsys):
    words = ("--until", "2026-03-25", "--window-days", 21, "--zone", "Asia/Tokyo", "--workers", 1)
    assert wayside("fit", "snd", "--spreads", 2.5, folder / "data.csv", "--out", tmp_path / "m", *words) == 0
    summary = json.loads(capsys.readouterr().out)
    assert (summary["from"], summary["until"]) == ("2026-03-04T00:00:00+09:00", "2026-03-25T00:00:00+09:00")
    assert (summary["links"], summary["options"]["spreads"]) == (2, 2.5)


def test_help_lists_only_the_chosen_methods_flags(capsys):
    with pytest.raises(SystemExit):
        wayside("fit", "snd", "--help")
    text = capsys.readouterr().out
    assert "--spreads" in text
    assert "--contour-mass" not in text


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("fit snd data.csv --out m --contour-mass 0.9", "--contour-mass is not an option"),
        ("fit dftb data.csv --out snd --spreads 2", "--spreads is not an option"),
        ("fit snd data.csv --out m --until 2020-01-01", "nothing to fit to"),
        ("evaluate snd --data data.csv --test-from 2030-01-01", "nothing to test on"),
        ("evaluate snd --data data.csv --test-share 1", "nothing to fit to"),
        ("evaluate sdn --data data.csv", "neither a bundle nor a method"),
        ("evaluate model --data data.csv --refit-days 2", "not fitted again"),
        ("evaluate snd --data data.csv --label-column absent", "no column named absent"),
    ],
)
def test_bad_usage_gets_one_message(folder, monkeypatch, capsys, words, cause):
    monkeypatch.chdir(folder)
    assert wayside(*words.split()) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert cause in message


def test_detect_gives_each_row_a_number_in_the_inputs_order(folder, tmp_path, capsys, caplog, monkeypatch):
    monkeypatch.setattr(batch, "BLOCK_CELLS", 14)
    test, bundle = PANEL.steps(TEST_STEP), load_link_bundle(folder / "model")
    rows, expected = rows_of(test), bundle.detect(test)
    order = np.random.default_rng(0).permutation(len(rows))
    rows = [rows[n] for n in order]
    rows += [rows[0], [rows[0][0], "new", 900, 90, 0], ["soon", "a", 900, 90, 0]]
    found = detected(capsys, folder / "model", write(tmp_path / "rows.csv", rows), "--explain")

    assert [(r["time"], r["link"]) for r in found] == [(r[0], r[1].replace("=", "'=")) for r in rows]
    scores, alerts = [float(r["score"]) for r in found], [int(r["alert"]) for r in found]
    assert scores[:-3] == pytest.approx(expected.score.ravel()[order])
    assert alerts[:-3] == expected.alert.ravel()[order].tolist()
    assert any(alerts)
    assert [bool(row["explanation"]) for row in found] == alerts
    assert (scores[-3:], alerts[-2:]) == ([scores[0], -9999, -9999], [0, 0])
    (warning,) = (message for message in caplog.messages if "could not be scored" in message)
    assert warning.startswith(f"2 of {len(rows)} rows")
    assert warning.endswith("'new'")


def test_history_gives_the_alerts_of_one_long_file(folder, tmp_path, capsys):
    step = PANEL.step_at(INCIDENT_S) + 4
    now = write(tmp_path / "now.csv", rows_of(PANEL.steps(step, step + 1)))
    whole = detected(capsys, folder / "model", folder / "data.csv")[2 * step : 2 * step + 2]
    assert detected(capsys, folder / "model", now, "--history", folder / "data.csv") == whole
    assert (whole[0]["alert"], detected(capsys, folder / "model", now)[0]["alert"]) == ("1", "0")


def test_detect_takes_a_file_without_rows(folder, tmp_path, capsys):
    assert wayside("detect", folder / "model", write(tmp_path / "none.csv", [])) == 0
    assert capsys.readouterr().out == "time,link,score,alert\n"


def test_detect_warns_of_expiry_and_needs_only_device_libraries(folder, tmp_path):
    bundle = load_link_bundle(folder / "model")
    write_link_bundle(tmp_path / "m", replace(bundle, fitted=replace(bundle.fitted, expires_s=INCIDENT_S)))
    blocked = "scipy", "sklearn", "polars", "matplotlib", "tqdm", "torch"
    code = f"import sys; sys.modules.update(dict.fromkeys({blocked})); import wayside_edge.cli as c; c.main()"
    command = [sys.executable, "-c", code, "link", "detect", tmp_path / "m", folder / "data.csv"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert len(done.stdout.splitlines()) == 2 * len(PANEL) + 1
    assert "expired at 2026-03-26T11:00:00+00:00" in done.stderr


def test_a_bundle_a_method_events_and_labels_all_give_the_same_figures(folder, capsys):
    _, by_bundle = evaluated(capsys, folder, folder / "model", "--events", folder / "events.csv")
    words = ("snd", "--min-duration-s", 1800, "--test-share", 0.25, "--label-column", "label")
    table, by_method = evaluated(capsys, folder, *words)
    assert by_bundle["test_from"] == by_method["test_from"] == "2026-03-23T00:00:00+00:00"
    assert by_bundle["results"][0]["by_link"] == by_method["results"][0]["by_link"]
    assert any(row.startswith("| snd") and "1 of 2" in row for row in table)


def test_without_events_there_are_alert_rates_and_a_warning_of_overlap(folder, capsys, caplog):
    (found,) = evaluated(capsys, folder, folder / "model", "--test-share", 1)[1]["results"]
    assert "dr" not in found
    assert found["alerts_per_link_day"] == pytest.approx(found["alerts"] / 56)
    assert "fitted to part of the test period" in caplog.text


def test_a_rolling_fit_sees_only_its_window_and_the_past():
    trial = try_method("snd", PANEL, [EVENT], Split(TEST_STEP, refit_days=3, window_days=21))
    seen = [bundle.provenance for bundle in trial.bundles.values()]
    days = [((p["from_s"] - MONDAY_S) / DAY_S, (p["until_s"] - MONDAY_S) / DAY_S, p["events"]) for p in seen]
    assert days == [(0, 21, 0), (3, 24, 0), (6, 27, 1)]
    last = trial.bundle_at(len(PANEL) - 1).detect(PANEL, 27 * 96)
    np.testing.assert_allclose(trial.verdicts.score[-96:], last.score)
    (under_way,) = known_before(PANEL, [EVENT], PANEL.step_at(INCIDENT_S) + 1, None)[1]
    assert under_way.end_s == INCIDENT_S + 900


@pytest.mark.slow
def test_the_report_and_plots_keep_text_as_text(folder, tmp_path, capsys):
    outputs = ("--report", tmp_path / "r.html", "--plots", tmp_path / "plots", "--max-plots", 1)
    _, report = evaluated(capsys, folder, "dftb", "snd", "--events", folder / "events.csv", *outputs)
    page = ReadPage(tmp_path / "r.html")
    assert ODD in page.texts
    assert "b" not in page.tags
    mistakes = sum(row["events"] - row["detected"] + row["false_alerts"] for row in report["results"])
    assert any(f"Left out: {mistakes - 1};" in text for text in page.texts)
    assert {(test["first"], test["second"]) for test in report["paired_tests"]} == {("dftb", "snd")}
    plots = {path.stem: path.read_bytes() for path in (tmp_path / "plots").iterdir()}
    assert {"1-dftb-contour", "1-dftb-001-miss-a", "2-snd-series", "2-snd-overview"} < plots.keys()
    assert set(plots.values()) == set(page.pictures.values())


def test_no_result_is_written_over_an_input(folder, capsys):
    data, events = folder / "data.csv", folder / "events.csv"
    before = data.read_bytes(), events.read_bytes()
    assert wayside("fit", "snd", data, "--out", data) == 2
    assert wayside("evaluate", "snd", "--data", data, "--events", events, "--report", events) == 2
    assert capsys.readouterr().err.count("is one of the inputs") == 2
    assert (data.read_bytes(), events.read_bytes()) == before


def test_data_beside_a_patrol_log_is_on_the_clock_of_the_log(tmp_path, capsys):
    rows = [[time[:19], *rest] for time, *rest in rows_of(PANEL.select([ODD]).steps(14 * 96))]
    data = write(tmp_path / "data.csv", rows)
    stations = write(tmp_path / "s.csv", [("X1-S", 5, ODD, "Mainline")], ("Fwy", "Abs PM", "ID", "Type"))
    header = ("Start Time", "Duration (mins)", "Freeway", "Abs PM")
    events = write(tmp_path / "events.csv", [("03-26-26 11:00", 120, "X1-S", 5)], header)
    assert wayside("clean", data, "--events", events, "--stations", stations) == 0
    summary = json.loads(capsys.readouterr().out.splitlines()[-1])
    assert (summary["kept"], summary["dropped"]) == (1, 0)


def test_the_further_columns_of_a_bundle_are_read_unasked(folder, tmp_path, caplog):
    data, model = folder / "data.csv", tmp_path / "model"
    assert wayside("fit", "raid", data, "--further-columns", "label", "--workers", 1, "--out", model) == 0
    assert (
        wayside("detect", model, data) == wayside("evaluate", model, "--data", data, "--test-share", 1) == 0
    )
    assert "lacks" not in caplog.text
    bare = write(
        tmp_path / "bare.csv", [row[:4] for row in rows_of(PANEL)[:9]], ("time", "link", FLOW, SPEED)
    )
    assert wayside("detect", model, bare) == 0
    assert "with label, which this data lacks" in caplog.text
