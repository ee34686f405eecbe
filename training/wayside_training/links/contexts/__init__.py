"""Contexts: things known in advance that change traffic, such as matches and public holidays."""
