"""Traffic for tests and training: SUMO, the radio channel and the V2V harness."""
