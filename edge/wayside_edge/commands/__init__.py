"""The device's subcommands. The workstation's register through the `wayside.commands` entry point."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Command:
    """A subcommand. Its module has `add_arguments(parser)` and `run(args)`, and loads only when chosen."""

    name: str
    summary: str
    example: str
    module: str
    extra: str | None = None


# A command named "link fit" is in the group "link".
GROUPS = {"link": "Detect incidents from flow and speed by link: loops or probe speeds."}

COMMANDS = (
    Command(
        "run",
        "Watch a site: vehicle messages over MQTT in, alerts out.",
        "wayside run --site site.toml --broker mqtt://localhost:1883",
        "wayside_edge.commands.run",
    ),
    Command(
        "site",
        "Make a site file from a map or from recorded traffic, and draw it.",
        "wayside site road.geojson --name a12-north --out site.toml",
        "wayside_edge.commands.site",
    ),
    Command(
        "doctor",
        "Check the broker, topics, formats, clock and model, and say what is wrong.",
        "wayside doctor --site site.toml --broker mqtt://localhost:1883",
        "wayside_edge.commands.doctor",
    ),
    Command(
        "dashboard",
        "Serve a live view of the sites on a broker.",
        "wayside dashboard --broker mqtt://localhost:1883",
        "wayside_edge.commands.dashboard",
    ),
    Command(
        "health",
        "Exit with 0 if the node that uses a state folder is doing its work, and 1 if not.",
        "wayside health --state-dir /var/lib/wayside",
        "wayside_edge.commands.health",
    ),
    Command(
        "replay",
        "Run the detector over a file and print its alerts as JSON Lines.",
        "wayside replay trajectories.csv --site site.toml --penetration 0.05",
        "wayside_edge.commands.replay",
    ),
    Command(
        "decode",
        "Decode one payload a line and print one JSON line for each.",
        "echo 001425067c0eb5... | wayside decode",
        "wayside_edge.commands.decode",
    ),
    Command(
        "record",
        "Save a site's live vehicle messages to a file, for replay and training.",
        "wayside record --site site.toml --broker mqtt://localhost:1883 --out recording.wayrec",
        "wayside_edge.commands.record",
    ),
    Command(
        "keygen",
        "Make a key pair for signing models.",
        "wayside keygen --out fleet.key",
        "wayside_edge.commands.keygen",
    ),
    Command(
        "deploy",
        "Sign a model and send it to a site's node.",
        "wayside deploy model.wayside --key fleet.key --site site.toml --broker mqtt://localhost:1883",
        "wayside_edge.commands.deploy",
    ),
    Command(
        "link detect",
        "Score link data with a fitted model and print a CSV row for each row.",
        "wayside link detect links.wayside today.csv",
        "wayside_edge.commands.link_detect",
    ),
)
