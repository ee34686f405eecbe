"""The suite leaves the user's own files alone."""

from wayside_jobs.checkpoint import checkpoint_folder


def test_checkpoints_go_to_a_temporary_cache():
    assert checkpoint_folder().parents[1].name.startswith("wayside-cache-")
