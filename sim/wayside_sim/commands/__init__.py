"""The subcommands that make and publish traffic."""

from wayside_edge.commands import Command

COMMANDS = (
    Command(
        "demo",
        "Show an incident being detected, with an embedded broker and bundled traffic.",
        "wayside demo",
        "wayside_sim.commands.demo",
        extra="demo",
    ),
    Command(
        "simulate",
        "Make labelled traffic with SUMO.",
        "wayside simulate --scenario blocked-lane --seed 1 --out work/blocked",
        "wayside_sim.commands.simulate",
        extra="sim",
    ),
    Command(
        "publish",
        "Send a trajectory file to a broker as vehicle messages.",
        "wayside publish trajectories.parquet --site site.toml --broker mqtt://localhost:1883 --format bsm",
        "wayside_sim.commands.publish",
    ),
    Command(
        "convoy",
        "Drive vehicle nodes past a roadside node, with limited radio range.",
        "wayside convoy trajectories.parquet --site site.toml --broker mqtt://localhost:1883 --after-s 600",
        "wayside_sim.commands.convoy",
    ),
)
