"""What every command has in common."""

import pytest

from wayside_edge.cli import main


@pytest.mark.parametrize(
    ("words", "cause"),
    [("replay a.csv", "--site"), ("reply", "'reply'"), ("link fat", "'fat'"), ("run --clock sun", "'sun'")],
)
def test_bad_usage_gets_one_line(words, cause, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(words.split())
    (message,) = capsys.readouterr().err.splitlines()
    assert cause in message
    assert message.endswith("--help")


@pytest.mark.parametrize(("words", "listed"), [([], "replay"), (["link"], "detect")])
def test_without_a_command_the_commands_are_listed(words, listed, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(words)
    assert listed in capsys.readouterr().err
