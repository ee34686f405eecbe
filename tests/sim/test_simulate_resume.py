"""A run folder that was left half written is neither used nor skipped."""

from dataclasses import replace

import pytest

from wayside_edge.errors import InputError
from wayside_sim.scenarios.world import draw_scenario
from wayside_sim.sumo import simulate as module
from wayside_training.vehicles.runs import find_runs


@pytest.mark.slow
def test_a_half_written_folder_is_no_run_and_is_simulated_again(tmp_path, monkeypatch):
    scenario = replace(draw_scenario("night", 4, None), duration_s=120, incidents=())

    def contents():
        return {path.name: path.read_bytes() for path in tmp_path.iterdir()}

    def interrupt(*_):
        raise KeyboardInterrupt

    module.simulate(scenario, tmp_path)
    whole = contents()
    with monkeypatch.context() as patch:
        patch.setattr(module, "write_events", interrupt)
        with pytest.raises(KeyboardInterrupt):
            module.simulate(replace(scenario, seed=5), tmp_path)
    with pytest.raises(InputError, match=r"no site\.toml"):
        find_runs([tmp_path])
    module.simulate(scenario, tmp_path)
    assert contents() == whole

    (tmp_path / "trajectories.parquet").unlink()
    module.simulate(scenario, tmp_path)
    assert contents() == whole


@pytest.mark.parametrize("name", ["site.toml", "events.csv", "trajectories.parquet"])
def test_a_users_own_file_is_not_replaced(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=f"{name}: .* name another --out"):
        module.simulate(draw_scenario("night", 4, None), tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
