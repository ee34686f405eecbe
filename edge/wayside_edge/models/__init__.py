"""Model bundles: their format, signatures and updates, and the shipped files."""
