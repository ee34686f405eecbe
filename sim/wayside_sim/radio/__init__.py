"""What a node hears of the traffic, and in which bytes."""
