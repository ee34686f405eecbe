"""From reports to what traffic does on each segment: placing, tracking and statistics."""
