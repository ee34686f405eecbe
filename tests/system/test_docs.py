"""The manual's commands and examples run, and its links lead somewhere.

Commands in `sh` blocks are run. Those in `console` blocks need other machines, certificates or a live feed,
and are only parsed.
"""

import json
import re
import subprocess
import sys
from contextlib import ExitStack
from importlib import import_module, metadata

import pytest

from support.brokers import Listener, NodeProcess
from support.manual import PAGES, ROOT, arguments, blocks, commands, readme_site, write_examples
from wayside_edge.cli import main
from wayside_edge.commands import COMMANDS
from wayside_edge.site.site_file import load_site

EVERY_COMMAND = [
    *COMMANDS,
    *(command for group in metadata.entry_points(group="wayside.commands") for command in group.load()),
]
# Added to a command that starts with these words, to do the same in less time.
QUICKER = {
    "simulate --runs": "--runs 3 --workers 1",
    "simulate --site": "--runs 1",
    "train": "--steps 20 --workers 1",
    "evaluate": "--penetration 0.05 --workers 1 --max-plots 1",
    "publish": "--penetration 0.05",
    "convoy": "--nodes 1 --penetration 0.05",
    "record": "--duration-s 0.1",
    "site": "--force",
    "link fit": "--workers 1",
    "link fit early": "--training-steps 20",
    "link evaluate": "--workers 1 --max-plots 1",
}
NEEDS_A_FEED = {"doctor"}


def page_name(page):
    return str(page.relative_to(ROOT))


@pytest.fixture(scope="module")
def examples(tmp_path_factory):
    """One folder for all pages, since some use what the README's commands made."""
    write_examples(folder := tmp_path_factory.mktemp("manual"))
    return folder


@pytest.fixture
def folder(examples, monkeypatch):
    monkeypatch.chdir(examples)
    (examples / "site.toml").write_text(readme_site())
    return examples


@pytest.mark.parametrize("page", [page for page in PAGES if any(commands(page, "sh"))], ids=page_name)
def test_a_pages_commands_run_in_order(page, folder, broker):
    with ExitStack() as nodes:
        for written in commands(page, "sh"):
            words = [
                re.sub(r"mqtt://localhost\S*", f"mqtt://{broker.host}:{broker.port}", w) for w in written
            ]
            for start, more in QUICKER.items():
                words += more.split() * " ".join(words).startswith(f"{start} ")
            if words[0] == "run":
                nodes.close()
                site = load_site(folder / words[words.index("--site") + 1]) if "--site" in words else None
                node = nodes.enter_context(NodeProcess(*words[1:]))
                with Listener(broker, site.name if site else "vehicle") as listener:
                    listener.wait_for("health", status="up")
                nodes.callback(node.stop)
            elif words[0] not in NEEDS_A_FEED:
                assert main(words) == 0, written


def test_every_command_in_the_manual_and_in_help_is_accepted(monkeypatch, capsys):
    ran = []
    for command in EVERY_COMMAND:
        monkeypatch.setattr(import_module(command.module), "run", ran.append)
        with pytest.raises(SystemExit):
            main([*command.name.split(), "--help"])
        assert f"example:\n  {command.example}" in capsys.readouterr().out
        assert f"wayside {command.name}" in command.example
    lines = [arguments(command.example.rpartition("| ")[2]) for command in EVERY_COMMAND]
    lines += [words for page in PAGES for words in commands(page, "sh", "console")]
    assert [main(words) for words in lines] == [0] * len(ran)


@pytest.mark.parametrize(
    "code", [code for _, code in blocks(ROOT / "docs/api.md", "python")], ids=["file", "feed"]
)
def test_the_python_examples_run(code, folder):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert ("precursor" in done.stdout) == ("replay" in code)


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_links_lead_to_a_file_and_a_heading(page):
    for file, _, anchor in re.findall(r"\]\((?!https?:)([^)#]*)(#([^)]+))?\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_the_readme_lists_every_page():
    listed = (ROOT / "README.md").read_text("utf-8")
    assert [page for page in PAGES[1:] if f"({page_name(page)})" not in listed] == []


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_payload_samples_are_json(page):
    for _, text in blocks(page, "json"):
        assert json.loads(text)
