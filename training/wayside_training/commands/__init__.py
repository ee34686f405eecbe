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
)
