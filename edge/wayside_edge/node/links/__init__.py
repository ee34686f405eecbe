"""What a node does for link detectors. Nothing here is imported until there is link work."""
