"""Running inside a vehicle: finding the road ahead, warning of what is on it, and relaying."""
