"""Resuming from a checkpoint."""

import os
import zipfile
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
import pytest

from support.link_traffic import commuter_panel
from wayside_edge.models.archive import Archive, pack_archive
from wayside_jobs import checkpoint, resumable, run_jobs
from wayside_jobs import environment as surroundings
from wayside_jobs.results import pack_result, unpack_result
from wayside_tools.files.events import Event
from wayside_training.links.fitting import UnfitLinkError, fit_links

CALLS = []


@pytest.fixture(autouse=True)
def kept(tmp_path, monkeypatch):
    """Lists the checkpoint's files."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    CALLS.clear()
    return lambda: sorted(checkpoint.checkpoint_folder().glob("*"))


def repeat(times, path):
    CALLS.append(path.name)
    return path.read_text() * times


def interrupted(work, jobs, done):
    with suppress(KeyboardInterrupt), resumable():
        list(islice(run_jobs(work, jobs, "first", 1), done))
        raise KeyboardInterrupt
    CALLS.clear()


@pytest.fixture
def files(tmp_path):
    for name in "abc":
        (tmp_path / name).write_text(name)
    return [tmp_path / name for name in "abc"]


def test_a_run_resumes_and_then_leaves_nothing(files, kept):
    interrupted(partial(repeat, 2), files, 2)
    assert [zipfile.ZipFile(path).namelist() for path in kept()] == [["manifest.json"]] * 2
    with resumable():
        assert list(run_jobs(partial(repeat, 2), files, "again", 1)) == ["aa", "bb", "cc"]
    assert (CALLS, kept()) == (["c"], [])


@pytest.mark.parametrize(("cache", "expected"), [("elsewhere", "elsewhere"), (None, "home/.cache")])
def test_checkpoints_are_written_to_the_users_cache_alone(cache, expected, files, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / cache) if cache else "")
    interrupted(partial(repeat, 2), files, 2)
    written = [path for path in tmp_path.rglob("*") if path.is_file() and path not in files]
    assert [path.parent for path in written] == [tmp_path / expected / "wayside/checkpoints"] * 2


@pytest.mark.parametrize("change", ["file", "option", "code", "reading", "damage"])
def test_a_stale_result_is_never_used(change, files, kept, monkeypatch):
    interrupted(partial(repeat, 2), files, 1)
    if change == "file":
        before = files[0].stat()
        files[0].write_text("z")
        os.utime(files[0], ns=(before.st_atime_ns, before.st_mtime_ns))
    elif change == "code":
        monkeypatch.setattr(surroundings, "code_digest", lambda: "newer")
    elif change == "reading":
        monkeypatch.setenv("WAYSIDE_DATE_ORDER", "mdy")
    elif change == "damage":
        kept()[0].write_bytes(kept()[0].read_bytes()[:-30])
    with resumable():
        list(run_jobs(partial(repeat, 3 if change == "option" else 2), files, "again", 1))
    assert CALLS == ["a", "b", "c"]


def test_the_code_digest_follows_the_source(tmp_path, monkeypatch):
    (source := tmp_path / "some_package/__init__.py").parent.mkdir()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(surroundings, "PACKAGES", ("some_package",))
    digests = []
    for text in ("a = 1", "a = 2", "a = 1"):
        source.write_text(text)
        digests.append(surroundings.code_digest.__wrapped__())
    assert digests[0] == digests[2] != digests[1]


def test_a_cache_that_cannot_be_written_stops_nothing(files, monkeypatch, caplog):
    monkeypatch.setenv("XDG_CACHE_HOME", str(files[0]))
    with resumable():
        assert list(run_jobs(partial(repeat, 1), files, "anyway", 1)) == ["a", "b", "c"]
    assert caplog.text.count("without a checkpoint") == 1


def test_results_come_back_as_they_were():
    plain = {
        ("a", 1): [None, 1.5, float("inf"), b"\0", {2}],
        2: (Path("x/y"), Event(0, 1, "transient", "r", 5)),
    }
    assert unpack_result(pack_result(plain)) == plain
    sent = [np.eye(2, dtype=np.float32), np.int16(3), UnfitLinkError("has no speeds")]
    assert repr(unpack_result(pack_result(sent))) == repr(sent)


def test_only_the_products_own_data_classes_are_stored_or_loaded():
    with pytest.raises(TypeError):
        pack_result(np.array([object()]))
    with pytest.raises(TypeError):
        unpack_result(pack_archive(Archive({"result": ["builtins:print", ["tuple", []]]}, {}, {})))


@pytest.mark.parametrize("method", ["auto", "dftb", "snd", "mcmaster", "raid", "rcid"])
def test_link_fits_resume_with_the_same_result(method, monkeypatch):
    options = {"rcid": {"horizon_days": 1}, "dftb": {"time_of_day": False}}.get(method, {})
    with suppress(KeyboardInterrupt), resumable():
        first = fit_links(method, commuter_panel(8, 900.0, ("a",)), **options).fitted
        raise KeyboardInterrupt
    monkeypatch.setattr("wayside_jobs.run_locally", lambda *_: (job for job in ()))
    with resumable():
        again = fit_links(method, commuter_panel(8, 900.0, ("a",)), **options).fitted
    assert again.settings == first.settings
    np.testing.assert_equal(again.arrays, first.arrays)
