"""The detector that runs a network over statistics of vehicle reports."""
