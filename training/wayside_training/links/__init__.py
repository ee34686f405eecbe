"""Fitting and scoring link detectors."""
