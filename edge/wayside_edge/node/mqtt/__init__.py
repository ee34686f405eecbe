"""The node's broker connection and the queues on either side of it."""
