"""Link methods on real data. A benchmark is a module here with `report(folder: Path) -> str`, in Markdown."""
