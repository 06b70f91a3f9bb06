"""Lays out the fields of a result."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Sequence

from pyopso._results.fields import PLUS_MINUS, Field

# A long cell does not push its column wider for the other rows.
_WIDEST_COLUMN = 32
# In HTML, anything longer is folded away.
_OPEN_ROWS, _OPEN_CHARACTERS = 20, 500
_CELL = 'style="text-align: left; vertical-align: top"'


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths: dict[int, int] = {}
    for row in rows:
        for column, cell in enumerate(row[:-1]):
            if len(cell) <= _WIDEST_COLUMN:
                widths[column] = max(widths.get(column, 0), len(cell))
    return [
        "  ".join(cell.ljust(widths.get(column, 0)) for column, cell in enumerate(row)).rstrip()
        for row in rows
    ]


def as_text(fields: Sequence[Field], width: int) -> str:
    margin = max((len(field.label) for field in fields), default=0)
    wrapper = textwrap.TextWrapper(
        max(width - margin - 2, 30), break_long_words=False, break_on_hyphens=False
    )
    blocks = []
    for label, text, rows, more, header in fields:
        wrapper.subsequent_indent = " " * text.startswith("[")
        lines = wrapper.wrap(text)
        wrapper.subsequent_indent = "    "
        lines += [
            part
            for line in _aligned([header, *rows] if rows else [])
            for part in wrapper.wrap(line)
        ]
        lines += [f"... and {more} more"] if more else []
        blocks.append(f"{label:>{margin}}: " + f"\n{'':{margin + 2}}".join(lines))
    return "\n".join(blocks)


def _folded(summary: str, content: str) -> str:
    return f"<details><summary>{summary}</summary>{content}</details>"


def _content(field: Field) -> str:
    text = html.escape(field.text)
    if field.label == "fun":
        text = text.replace(PLUS_MINUS, "&plusmn;")
    if len(field.text) > _OPEN_CHARACTERS:
        text = _folded(html.escape(textwrap.shorten(field.text, 80, placeholder=" ...")), text)
    if not field.rows:
        return text
    names = "".join(f"<th {_CELL}>{html.escape(name)}</th>" for name in field.header)
    lines = [f"<tr>{names}</tr>"] if names else []
    for row in field.rows:
        cells = [html.escape(cell) for cell in row]
        if field.label == "x":
            cells[2:] = [cell.replace(PLUS_MINUS, "&plusmn;") for cell in cells[2:]]
        lines.append("<tr>" + "".join(f"<td {_CELL}>{cell}</td>" for cell in cells) + "</tr>")
    table = f'<table style="margin: 0">{"".join(lines)}</table>'
    table += f"... and {field.more} more" if field.more else ""
    count = len(field.rows) + field.more
    return text + (_folded(f"{count} rows", table) if count > _OPEN_ROWS else table)


def as_html(fields: Sequence[Field]) -> str:
    """The classes keep a notebook from reading text between dollar signs as mathematics."""
    rows = "\n".join(
        f'<tr><th style="vertical-align: top">{html.escape(field.label)}</th>'
        f"<td {_CELL}>{_content(field)}</td></tr>"
        for field in fields
    )
    return f'<table class="tex2jax_ignore mathjax_ignore">\n{rows}\n</table>'
