"""Attribute tables, and `wayside link anomalies`."""

import csv
import io

import pytest

from support.link_traffic import commuter_panel
from wayside_edge.cli import main
from wayside_edge.detectors.links.panel import FLOW
from wayside_edge.errors import InputError
from wayside_edge.models.link_bundle import load_link_bundle
from wayside_training.links.methods.reconcile.attributes import read_attributes

GROUPS = {"a": "=north,N", "b": "=north,N", "c": "=north,S", "d": "south,N", "e": "south,S", "f": "south,S"}


@pytest.fixture(autouse=True)
def own_checkpoints(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """On Wednesday 25 March, flow on a and b triples from 13:00 to 17:00."""
    folder, panel = tmp_path_factory.mktemp("anomalies"), commuter_panel(25, 3600.0, tuple(GROUPS))
    flow = panel.get(FLOW)
    flow[23 * 24 + 13 : 23 * 24 + 17, :2] *= 3
    lines = [
        f"{time_s:.0f},{link},{flow[step, n]},{GROUPS[link]}"
        for step, time_s in enumerate(panel.time_s)
        for n, link in enumerate(GROUPS)
    ]
    (data := folder / "data.csv").write_text("\n".join(["time,link,flow_vph,region,direction", *lines]))
    words = [data, "--attributes", data, "--zone", "UTC", "--until", "2026-03-23", "--out", folder / "model"]
    assert main(["link", "fit", "reconcile", *map(str, words)]) == 0
    return folder


def anomalies(folder, capsysbinary, words):
    capsysbinary.readouterr()
    status = main(["link", "anomalies", str(folder / "model"), str(folder / "data.csv"), *words.split()])
    out, err = capsysbinary.readouterr()
    return list(csv.DictReader(io.StringIO(out.decode()))) if status == 0 else err.decode()


def test_the_data_file_can_hold_the_attributes(folder):
    attributes = load_link_bundle(folder / "model").fitted.settings["attributes"]
    assert attributes == {"region": ["=north"] * 3 + ["south"] * 3, "direction": list("NNSNSS")}


@pytest.mark.parametrize("refit", ["", "--window-days 14 --workers 1"])
def test_the_table_finds_where_and_when(folder, capsysbinary, refit):
    rows = anomalies(
        folder, capsysbinary, f"--by Region direction --from 2026-03-25 --until 2026-03-26 {refit}"
    )
    assert [row["intervals"] for row in rows] == ["6"] * 16
    afternoon = [row for row in rows if row["period"] == "12:00 to 18:00"]
    assert [list(row.values()) for row in afternoon if int(row["anomalies"]) > 1] == [
        ["'=north", "N", "12:00 to 18:00", "6", "4", "4.0", "66.7"]
    ]


def test_counts_are_by_day_and_side(folder, capsysbinary):
    above, below, both = (
        anomalies(folder, capsysbinary, f"--from 2026-03-24 --period-h 24 --side {side}")[0]
        for side in ("above", "below", "both")
    )
    assert both["intervals"] == "72"
    assert int(both["anomalies"]) == int(above["anomalies"]) + int(below["anomalies"]) >= 4
    assert float(both["anomalies_per_day"]) == round(int(both["anomalies"]) / 3, 2)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--by town", "it has region, direction"),
        ("--from 2027-01-01", "nothing"),
        ("--window-days 40", "short"),
    ],
)
def test_wrong_requests_get_one_message(folder, capsysbinary, words, message):
    assert message in anomalies(folder, capsysbinary, words)


def read(tmp_path, text, wanted=()):
    (tmp_path / "a.csv").write_text(text, encoding="utf-8")
    return read_attributes(tmp_path / "a.csv", wanted).of(["007", "b"])


def test_attributes_are_text_as_written(tmp_path):
    text = "\ufeffNetwork of 2026\n\nRegion;Link;highway;note\n Süd ;007;01;\nNord;b;1;\nNord;b;1;\n"
    assert read(tmp_path, text) == {"Region": ["Süd", "Nord"], "highway": ["01", "1"]}
    assert read(tmp_path, text, ["region"]) == {"Region": ["Süd", "Nord"]}


def test_a_changing_column_of_link_data_is_no_attribute(tmp_path, caplog):
    text = "time,link,speed_mph,rain,region\n0,007,5,0,N\n0,b,6,0,S\n60,007,7,1,N\n"
    assert read(tmp_path, text) == {"region": ["N", "S"]}
    assert "not grouped by that column" in caplog.text


@pytest.mark.parametrize(
    ("text", "wanted", "message"),
    [
        ("link,region\n007,N\nb,\n", (), r"a.csv: the link 'b' is in no group \(its region is empty\)"),
        ("link,region\n007,N\n", (), r"'b' is in no group \(it has no row\)"),
        ("link,region\n007,N\nb,S\n007,S\n", (), "line 4: the link '007' has the region 'S' here and 'N'"),
        ("link,region\n007,N\n", ["town"], "no column named town"),
        ("link\n007\n", (), "no values to group"),
        ("road,region\n007,N\n", (), "link"),
    ],
)
def test_a_wrong_table_names_its_fault(tmp_path, text, wanted, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text, wanted)


def test_attributes_name_links_as_the_data_does(tmp_path):
    (path := tmp_path / "a.csv").write_text("link,region\nA\u00a012\0,north\n", encoding="utf-8")
    assert read_attributes(path).of(["A 12"]) == {"region": ["north"]}
