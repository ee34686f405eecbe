"""One HTML file that needs no network and runs no script. Every string is escaped here."""

from base64 import b64encode
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from importlib import metadata, resources
from pathlib import Path
from typing import TypeAlias

from wayside_tools.files.output import replace_file

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    # The columns after these hold numbers.
    text_columns: int = 1
    # With this, the table stays folded under it until it is clicked.
    summary: str | None = None


@dataclass(frozen=True)
class Picture:
    caption: str
    png: bytes


# A string is a paragraph.
Block: TypeAlias = str | Table | Picture


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Page:
    title: str
    subtitle: str
    # Headline figures, by their names.
    facts: dict[str, str]
    sections: Sequence[Section]


def write_page(path: Path, page: Page) -> None:
    style = (resources.files(__package__) / "page.css").read_text(encoding="utf-8")
    facts = "".join(f"<div>{_tag('dt', name)}{_tag('dd', value)}</div>" for name, value in page.facts.items())
    contents = "".join(f'<a href="#s{n}">{escape(s.title)}</a>' for n, s in enumerate(page.sections))
    sections = "\n".join(
        f'<section id="s{n}">{_tag("h2", section.title)}\n{"".join(map(_block, section.blocks))}</section>'
        for n, section in enumerate(page.sections)
    )
    html = f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
{_tag("title", page.title)}<style>{style}</style></head>
<body><header>{_tag("h1", page.title)}{_tag("p", page.subtitle)}<dl>{facts}</dl><nav>{contents}</nav></header>
<main>{sections}</main>
<footer>Wayside {escape(metadata.version("wayside"))}</footer></body></html>
"""
    # A file's name need not be valid Unicode.
    replace_file(path, html.encode(errors="replace"))


def left_out_note(shown: int, total: int) -> str:
    if not total:
        return "There were none."
    if shown == total:
        return f"All are shown ({total:,})."
    return f"Shown: {shown:,} of {total:,}. Left out: {total - shown:,}; raise --max-plots to see more."


def _block(block: Block) -> str:
    if isinstance(block, str):
        return _tag("p", block) + "\n"
    if isinstance(block, Picture):
        image = (
            f'<img alt="{escape(block.caption)}" src="data:image/png;base64,{b64encode(block.png).decode()}">'
        )
        return f"<figure>{_tag('figcaption', block.caption)}{image}</figure>\n"
    header = _row("th", block.header, block.text_columns)
    rows = "\n".join(_row("td", row, block.text_columns) for row in block.rows)
    table = f'<div class="table"><table><thead>{header}</thead><tbody>{rows}</tbody></table></div>\n'
    return table if block.summary is None else f"<details>{_tag('summary', block.summary)}{table}</details>\n"


def _row(tag: str, cells: Sequence[str], text_columns: int) -> str:
    starts = [f'<{tag} class="text">'] * text_columns + [f"<{tag}>"] * (len(cells) - text_columns)
    return (
        "<tr>"
        + "".join(f"{s}{escape(cell)}</{tag}>" for s, cell in zip(starts, cells, strict=True))
        + "</tr>"
    )


def _tag(name: str, text: str) -> str:
    return f"<{name}>{escape(text)}</{name}>"
