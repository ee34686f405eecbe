"""The subcommands that fit and score models."""

from wayside_edge.commands import Command

COMMANDS = (
    Command(
        "train",
        "Fit a model to labelled traffic and write a bundle.",
        "wayside train work/runs --out work/model.wayside",
        "wayside_training.commands.train",
        extra="train",
    ),
    Command(
        "evaluate",
        "Score a model on labelled traffic, beside the baselines.",
        "wayside evaluate work/runs --penetration 1 0.05",
        "wayside_training.commands.evaluate",
        extra="train",
    ),
    Command(
        "link fit",
        "Fit a method to link data and write a bundle.",
        "wayside link fit auto history.csv --out links.wayside",
        "wayside_training.commands.link_fit",
        extra="train",
    ),
    Command(
        "link evaluate",
        "Score link methods on the later part of the data, after fitting them to the earlier part.",
        "wayside link evaluate auto dftb snd --data history.csv --events incidents.csv",
        "wayside_training.commands.link_evaluate",
        extra="train",
    ),
    Command(
        "link clean",
        "Check an event log against the speeds: list reports to drop, and anomalies that nobody reported.",
        "wayside link clean history.csv --events incidents.csv --network network.csv --out cleaned.csv",
        "wayside_training.commands.link_clean",
        extra="train",
    ),
    Command(
        "link anomalies",
        "Count a reconcile model's anomalies by attribute and time of day.",
        "wayside link anomalies network.wayside today.csv --by region direction",
        "wayside_training.commands.link_anomalies",
        extra="train",
    ),
)
