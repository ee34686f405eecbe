"""Planned roadworks: read from WZDx or DATEX II, kept up to date, and matched to roads and alerts."""
