"""The operator's subcommands."""

from wayside_edge.commands import Command

COMMANDS = (
    Command(
        "site",
        "Make a site file from a map or from recorded traffic, and draw it.",
        "wayside site road.geojson --name a12-north --out site.toml",
        "wayside_tools.commands.site",
    ),
    Command(
        "doctor",
        "Check the broker, topics, formats, clock and model, and say what is wrong.",
        "wayside doctor --site site.toml --broker mqtt://localhost:1883",
        "wayside_tools.commands.doctor",
    ),
    Command(
        "dashboard",
        "Serve a live view of the sites on a broker.",
        "wayside dashboard --broker mqtt://localhost:1883",
        "wayside_tools.commands.dashboard",
    ),
    Command(
        "replay",
        "Run the detector over a file and print its alerts as JSON Lines.",
        "wayside replay trajectories.csv --site site.toml --penetration 0.05",
        "wayside_tools.commands.replay",
    ),
    Command(
        "decode",
        "Decode one payload a line and print one JSON line for each.",
        "echo 001425067c0eb5... | wayside decode",
        "wayside_tools.commands.decode",
    ),
    Command(
        "record",
        "Save a site's live vehicle messages to a file, for replay and training.",
        "wayside record --site site.toml --broker mqtt://localhost:1883 --out recording.wayrec",
        "wayside_tools.commands.record",
    ),
    Command(
        "keygen",
        "Make a key pair for signing models.",
        "wayside keygen --out fleet.key",
        "wayside_tools.commands.keygen",
    ),
    Command(
        "deploy",
        "Sign a model and send it to a site's node.",
        "wayside deploy model.wayside --key fleet.key --site site.toml --broker mqtt://localhost:1883",
        "wayside_tools.commands.deploy",
    ),
    Command(
        "link detect",
        "Score link data with a fitted model and print a CSV row for each row.",
        "wayside link detect links.wayside today.csv",
        "wayside_tools.commands.link_detect",
    ),
)
