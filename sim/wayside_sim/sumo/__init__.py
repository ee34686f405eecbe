"""Runs a scenario in SUMO, and writes it as a labelled run."""
