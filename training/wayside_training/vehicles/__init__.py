"""Training and evaluation of the vehicle model."""
