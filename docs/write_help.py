"""Copies the keywords' rows from docs/options.md into the docstring of `minimize`.

The page is where they are written. The docstring holds plain text, so that editors can show it.

python docs/write_help.py
"""

import re
import textwrap
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SOURCE = ROOT / "src/pyopso/_api/minimize.py"
LAST_WRITTEN_LINE = "has the same list, with links and further rules.\n"


def cells(line):
    return [cell.strip() for cell in line.strip("|").split("|")]


def keyword_tables():
    """For each heading, the rows of its table of keywords, as dicts by column."""
    tables = {}
    for section in (ROOT / "docs/options.md").read_text(encoding="utf-8").split("\n## ")[1:]:
        if table := re.search(r"^\| Keyword .*\n(\|.*\n)+", section, re.MULTILINE):
            header, _, *rows = map(cells, table[0].splitlines())
            heading = section.partition("\n")[0]
            tables[heading] = [dict(zip(header, row, strict=True)) for row in rows]
    return tables


def names_in(row):
    return re.findall(r"`(\w+)`", row["Keyword"])


def entry(row):
    sentences = [row["Meaning"]] + [
        f"{column}: {text}"
        for column, text in row.items()
        if column not in ("Keyword", "Meaning") and text not in ("", "All")
    ]
    text = re.sub(r"\[([^]]+)\]\([^)]+\)", r"\1", ". ".join(sentences) + ".")
    lines = textwrap.wrap(text, 88, break_on_hyphens=False)
    return "\n    ".join([", ".join(names_in(row)), *lines])


def explanations():
    return "\n\n".join(
        f"**{heading}**\n\n" + "\n".join(map(entry, rows))
        for heading, rows in keyword_tables().items()
    )


if __name__ == "__main__":
    head, rest = SOURCE.read_text(encoding="utf-8").split(LAST_WRITTEN_LINE)
    tail = rest[rest.index('    """\n') :]
    block = textwrap.indent(explanations(), "    ")
    SOURCE.write_text(f"{head}{LAST_WRITTEN_LINE}\n{block}\n{tail}", encoding="utf-8")
