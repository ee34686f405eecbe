"""What an operator runs. It needs the device libraries alone, and no node imports it."""
