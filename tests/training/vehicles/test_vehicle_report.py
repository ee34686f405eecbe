import subprocess
import sys

import pytest

from support.models import speed_rule_bundle
from support.pages import ReadPage
from support.traffic import START_S, drive, straight_site, write_csv
from wayside_edge.cli import main
from wayside_edge.site.site_writer import dump_site
from wayside_tools.files.events import Event, write_events


@pytest.mark.slow
def test_the_report_plots_a_miss_and_a_false_alert_and_counts_the_rest(tmp_path, capsys):
    run, report = tmp_path / "<b>run", tmp_path / "new" / "report.html"
    run.mkdir()
    (run / "site.toml").write_text(dump_site(straight_site("site")))
    write_csv(run / "trajectories.csv", drive(480, headway_s=2, slowdowns=[(300, 460, 900, 5.0)], seed=0))
    # Logged when nothing happened, and not when something did.
    write_events(run / "events.csv", [Event(START_S + 60, START_S + 90, "transient", "main", 300)])
    model = str(speed_rule_bundle(tmp_path / "m"))
    command = ["evaluate", str(run), "--model", model, "--penetration", "0", "1", "--no-baselines"]

    assert main(command) == 0
    plain = capsys.readouterr().out
    assert main([*command, "--report", str(report), "--max-plots", "2"]) == 0
    assert capsys.readouterr().out == plain

    page = ReadPage(report)
    _, miss, false = page.pictures
    assert miss.startswith("Missed with 100% reporting: <b>run, road main at 300 m")
    assert false.startswith("False alert with 100% reporting")
    assert any("Shown: 2 of 3. Left out: 1" in text for text in page.texts)
    assert "b" not in page.tags


@pytest.mark.slow
def test_evaluate_loads_no_plotting_library_unless_asked():
    code = "import sys, wayside_training.commands.evaluate; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
