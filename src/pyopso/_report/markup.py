"""HTML in which all text is escaped, unless it is `Markup` already."""

from __future__ import annotations

import html
from collections.abc import Iterable, Sequence

# Longer tables are folded away, and longer ones still are cut.
_OPEN_ROWS, MOST_ROWS = 25, 500
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
:root { color-scheme: light; --line: #d9dde3; --soft: #5b6470; --accent: #1f66a8; }
body { font: 16px/1.45 system-ui, sans-serif; color: #1b1f24; background: #fff;
  max-width: 62rem; margin: 0 auto; padding: 1rem 1rem 3rem; overflow-wrap: anywhere; }
h1 { font-size: 1.6rem; margin: .5rem 0; }
h2 { font-size: 1.2rem; margin: 2rem 0 .5rem; padding-top: .6rem;
  border-top: 1px solid var(--line); }
.soft, figcaption, dt, th { color: var(--soft); font-size: .9rem; font-weight: normal; }
.warning { background: #fff3d6; border-left: 4px solid #d98e00; padding: .5rem .8rem; }
dl { display: flex; flex-wrap: wrap; gap: .6rem 2.5rem; margin: 1rem 0; }
dd { margin: 0; font-size: 1.35rem; font-weight: 600; }
.scrolls { overflow-x: auto; margin: .6rem 0 1rem; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; overflow-wrap: break-word; }
th, td { text-align: left; vertical-align: top; padding: .25rem 1.4rem .25rem 0; max-width: 36rem;
  border-bottom: 1px solid var(--line); white-space: pre-line; }
.bar { display: inline-block; height: .75em; margin-right: .5em; background: var(--accent); }
.grid { display: grid; gap: .8rem;
  grid-template-columns: repeat(auto-fill, minmax(min(26rem, 100%), 1fr)); }
.grid.small { grid-template-columns: repeat(auto-fill, minmax(min(17rem, 100%), 1fr)); }
figure { margin: 0; break-inside: avoid; }
img { width: 100%; }
summary { cursor: pointer; color: var(--accent); }
@media (max-width: 30rem) { body { font-size: 15px; } th, td { padding-right: .7rem; } }
"""


class Markup(str):
    """Text that is HTML."""


def joined(parts: Iterable[str]) -> Markup:
    return Markup("".join(one if isinstance(one, Markup) else html.escape(one) for one in parts))


def tag(name: str, /, *content: str, **attributes: str) -> Markup:
    """The attribute `kind` is the class."""
    pairs = (("class" if key == "kind" else key, value) for key, value in attributes.items())
    start = name + "".join(f' {key}="{html.escape(value)}"' for key, value in pairs)
    return Markup(
        f"<{start}>" if name in ("img", "meta") else f"<{start}>{joined(content)}</{name}>"
    )


def table(header: Sequence[str], rows: Sequence[Sequence[str]], *, span: bool = False) -> Markup:
    """Empty columns are left out. A long table shows its first ten rows, or ten that `span` it."""
    used = [k for k in range(len(header)) if any(row[k] for row in rows)]
    head = tag("tr", *(tag("th", header[k]) for k in used))
    body = (tag("tr", *(tag("td", row[k]) for k in used)) for row in rows[:MOST_ROWS])
    whole = tag("div", tag("table", head, *body), kind="scrolls")
    if len(rows) <= _OPEN_ROWS:
        return whole if rows else Markup()
    count = (
        f"The first {MOST_ROWS} of {len(rows):,}" if len(rows) > MOST_ROWS else f"All {len(rows)}"
    )
    some = [rows[k * (len(rows) - 1) // 9] for k in range(10)] if span else rows[:10]
    return joined([table(header, some), tag("details", tag("summary", f"{count} rows"), whole)])


def section(title: str, *content: str) -> Markup:
    return tag("section", tag("h2", title), *content) if any(content) else Markup()


def page(title: str, *content: str) -> str:
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", content=_POLICY, **{"http-equiv": "Content-Security-Policy"}),
        tag("title", title),
        tag("style", Markup(_STYLE)),
    )
    return "<!DOCTYPE html>\n" + tag(
        "html", head, tag("body", tag("h1", title), *content), lang="en"
    )
