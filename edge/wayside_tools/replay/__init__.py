"""Plays files through the pipeline as a live feed would."""
