"""Fitting, threshold choice and evaluation, on the workstation."""
