"""Figures as Markdown tables, which read well on a terminal too."""

from collections.abc import Sequence


def format_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    widths = [max(len(cell) for cell in column) for column in zip(header, *rows, strict=True)]
    lines = [header, ["-" * width for width in widths], *rows]
    return "\n".join(
        "| " + " | ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)) + " |"
        for line in lines
    )


def format_cell(value: float | None, interval: Sequence[float] | None, digits: int) -> str:
    if value is None:
        return "-"
    return f"{value:.{digits}f}" + (
        f" ({interval[0]:.{digits}f}-{interval[1]:.{digits}f})" if interval else ""
    )
