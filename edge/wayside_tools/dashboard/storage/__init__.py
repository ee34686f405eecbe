"""What the dashboard keeps in its state folder."""
