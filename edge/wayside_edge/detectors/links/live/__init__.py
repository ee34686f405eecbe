"""Link detectors in the pipeline and on the node. Nothing here is imported until there is link work."""
