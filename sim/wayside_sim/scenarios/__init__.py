"""What is simulated: roads, drivers and incidents, and the fixed suites of them."""
