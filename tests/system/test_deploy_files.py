"""The files in deploy/ and Dockerfile.arm agree with the command, the wheel and a real Mosquitto."""

import argparse
import json
import re
import shlex
import shutil
import subprocess
import tempfile
import tomllib
from importlib import import_module
from pathlib import Path
from string import Template

import pytest
import yaml

from support.brokers import NodeProcess, mosquitto, needs_mosquitto, wait_until
from support.traffic import straight_site
from wayside_edge.cli import main
from wayside_edge.commands import COMMANDS
from wayside_edge.site.site_writer import dump_site

ROOT = Path(__file__).parents[2]
SERVICES = yaml.safe_load((ROOT / "deploy/compose.yaml").read_text())["services"]


def parse(name, *arguments):
    (command,) = (command for command in COMMANDS if command.name == name)
    parser = argparse.ArgumentParser(allow_abbrev=False)
    import_module(command.module).add_arguments(parser)
    return parser.parse_args(arguments)


def test_the_health_check_looks_where_the_node_writes():
    check, run = map(json.loads, re.findall(r"\bCMD (\[.*\])", (ROOT / "Dockerfile.arm").read_text()))
    checked = parse(*check[1:]).state_dir
    assert parse(*run).state_dir == parse(*SERVICES["wayside"]["command"]).state_dir == checked
    assert f"state:{checked}" in SERVICES["wayside"]["volumes"]


def test_the_unit_runs_a_valid_command():
    unit = (ROOT / "deploy/wayside.service").read_text().replace("\\\n", "")
    line = Template(re.search(r"^ExecStart=(.*)", unit, re.MULTILINE)[1]).substitute(
        STATE_DIRECTORY="/state",
        CREDENTIALS_DIRECTORY="/credentials",
        WAYSIDE_BROKER="mqtt://localhost",
        WAYSIDE_USERNAME="a12-north",
        WAYSIDE_OPTIONS="",
    )
    assert parse(*shlex.split(line)[1:]).password_file == Path("/credentials/password")


def test_the_build_context_has_every_package_of_the_wheel():
    admitted = re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    wheel = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["hatch"]["build"]["targets"]["wheel"]
    assert {package.split("/")[0] for package in wheel["packages"]} <= set(admitted)


def test_ports_are_published_on_loopback_only():
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert ports == ["127.0.0.1:1883:1883"]


@needs_mosquitto
@pytest.mark.skipif(not shutil.which("mosquitto_passwd"), reason="mosquitto_passwd is not installed")
def test_the_broker_settings_admit_the_node_and_nobody_anonymous(monkeypatch, capsys):
    with tempfile.TemporaryDirectory() as name:
        # Started as root, Mosquitto reads these as its own user.
        (folder := Path(name)).chmod(0o755)
        shutil.copy(ROOT / "deploy/mosquitto.acl", folder)
        subprocess.run(["mosquitto_passwd", "-b", "-c", folder / "passwords", "a12-north", "pw"], check=True)
        (folder / "passwords").chmod(0o644)
        (folder / "site.toml").write_text(dump_site(straight_site("a12-north")))
        settings = (
            (ROOT / "deploy/mosquitto.conf")
            .read_text()
            .replace("/mosquitto/config", name)
            .replace("/mosquitto/data", name)
        )
        with mosquitto(settings=settings.replace("listener 1883\n", "")) as broker:
            options = ("--site", folder / "site.toml", "--broker", broker)
            with NodeProcess(*options) as anonymous:
                wait_until(lambda: "refused" in anonymous.log(), "a refusal")
            monkeypatch.setenv("WAYSIDE_PASSWORD", "pw")
            with NodeProcess(*options, "--username", "a12-north", "--state-dir", folder):

                def is_working():
                    try:
                        return main(["health", "--state-dir", name]) == 0
                    except SystemExit:
                        return False

                wait_until(is_working, "a good health check")
    assert capsys.readouterr().out.splitlines()[-1] == "working"
