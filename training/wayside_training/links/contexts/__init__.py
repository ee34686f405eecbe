"""Contexts: things known in advance that change traffic, such as matches and public holidays."""

from wayside_training.links.contexts.context import Context, Occurrence

__all__ = ["Context", "Occurrence"]
