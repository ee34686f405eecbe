"""The tests' proofs at a scale that is too slow for the suite. Run them with `make soak`."""
