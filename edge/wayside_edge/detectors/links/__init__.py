"""Link-level detection: flow, speed, density or occupancy for each link and interval."""
