"""The node's subcommands. All others register through the `wayside.commands` entry point."""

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
        "health",
        "Exit with 0 if the node that uses a state folder is doing its work, and 1 if not.",
        "wayside health --state-dir /var/lib/wayside",
        "wayside_edge.commands.health",
    ),
)
