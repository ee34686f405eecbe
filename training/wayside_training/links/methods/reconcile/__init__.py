"""Fits `reconcile`: a regression for every link and group, their reconciliation, and bootstrap intervals."""

from wayside_training.links.methods.reconcile.fitting import fit
from wayside_training.links.methods.reconcile.options import Options, add_arguments

__all__ = ["Options", "add_arguments", "fit"]
