"""What operators are told about incidents, and when."""
