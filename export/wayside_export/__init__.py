"""Fitted networks to model bundles, checked against the original."""
