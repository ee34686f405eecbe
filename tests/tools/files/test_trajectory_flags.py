import pytest

from wayside_edge.ingest.reports import Reports
from wayside_tools.files.trajectories import read_trajectories, stream_reports

CELLS = {"": 0, "hazard": 1, "Hazard  disabled hazard": 17, "abs|hard_brake": 6, "airbag wipers": 8, "NA": 0}


@pytest.fixture
def table(tmp_path):
    rows = [f"{1772431200 + n},car,52,0.9,0,90,{cell}\n" for n, cell in enumerate(CELLS)]
    (path := tmp_path / "t.csv").write_text(
        "time,vehicle_id,lat,lon,speed_mps,heading_deg,flags\n" + "".join(rows)
    )
    return path


def test_words_become_flags_and_an_unknown_one_loses_only_itself(table, caplog):
    assert read_trajectories(table).reports.flags.tolist() == list(CELLS.values())
    assert len(caplog.messages) == 1
    assert "'wipers'" in caplog.text
    assert Reports.concatenate(list(stream_reports(table))).flags.tolist() == list(CELLS.values())


def test_parquet_keeps_the_flags_as_words(table, tmp_path):
    polars = pytest.importorskip("polars")
    from wayside_tools.files.tables.parquet import write_trajectories

    write_trajectories(path := tmp_path / "t.parquet", read_trajectories(table))
    assert polars.read_parquet(path)["flags"][:3].to_list() == ["", "hazard", "hazard disabled"]
    assert read_trajectories(path).reports.flags.tolist() == list(CELLS.values())
