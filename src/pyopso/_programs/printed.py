"""Numbers as programs print them, and patterns that pick only a part of one."""

from __future__ import annotations

import re

from pyopso._base.notation import number

# A number in any notation, of which `number` reads only some.
_WHOLE = re.compile(
    r"""
    (?: (?<![\d.\-]) [-\u2212] )?
    (?: \d{1,3} (?: [,'_\u2019\u00a0\u202f] \d{3} )+ (?: [.,]\d+ )? (?! ,?\d )
      | (?<!\d,) (?: \d{1,3} (?: \.\d{3} )+ | \d+ ) ,\d+ (?! [.,]?\d )
      | \d+ \.\d* (?: \#[A-Z]+ | [+-]\d{3} (?! \.?\d ) )?
      | \.?\d+ )
    (?: [eEdDqQ] [-+\u2212]? \d+
      | \ ?[eE] [-+] \d+
      | \ ?[x*\u00d7]\ ?10 (?: \^|\*\* ) [-+\u2212]? \d+
      | \*\^ [-+]? \d+
      | (?: [kMGunp\u00b5\u03bc] | (?i:meg) ) (?!\w) )?
    """,
    re.VERBOSE,
)
_LATER = re.compile(r"[ \t]*([-+\u2212]?(?:\.?\d[\w.+-]*|nan\w*|inf\w*)|\*{3,})", re.IGNORECASE)
# How far beyond a group the rest of its number is looked for.
_REACH = 60


def _asks_for(match: re.Match[str], group: int | str, place: int) -> bool:
    """Whether the pattern depends on the character at `place`, as '(\\d+),' does on the comma."""
    start = max(0, match.start() - _REACH)
    text = match.string[start:place] + "~" + match.string[place + 1 : match.end() + _REACH]
    again = match.re.match(text, match.start() - start)
    return again is None or again.span(group) != tuple(end - start for end in match.span(group))


def cut_short(match: re.Match[str], group: int | str) -> str | None:
    """The whole number of which a group holds only a part, if the two differ in value."""
    text, picked = match.string, match[group].strip()
    start = text.index(picked, match.start(group))
    end = start + len(picked)
    for whole in _WHOLE.finditer(text, max(0, start - _REACH), end + _REACH):
        if whole.end() <= start or whole.start() >= end:
            continue
        before, after = text[whole.start() : start], text[end : whole.end()]
        # Columns of fixed width may touch, as in 1.5E+002.5E+00.
        if re.match(r"\.\d", text[whole.end() : whole.end() + 2]) or number(picked) == number(
            whole[0]
        ):
            return None
        # A comma, a hyphen or a letter may also be a separator or a unit, which a pattern can say.
        in_name = before == "-" and picked.isdigit() and text[start - 2 : start - 1].isalpha()
        if before.endswith(",") or before in ("-", "\u2212"):
            before = "" if in_name or _asks_for(match, group, start - 1) else before
        if after.startswith(",") or after.isalpha():
            after = "" if _asks_for(match, group, end) else after
        if before or after:
            return whole[0]
    return None


def passed_over(match: re.Match[str], group: int | str) -> str | None:
    """A later value under the same label, which the group cannot hold: -1.5 or nan for [\\d.]+."""
    text = match.string
    lead = text[match.start() : match.start(group)]
    label = lead.rstrip()
    place = text.rfind(label, match.end()) if re.search(r"[^\W\d]", label) else -1
    later = _LATER.match(text, place + len(label)) if place >= 0 else None
    if later is None:
        return None
    before = text[max(0, place - _REACH) : place]
    mended = before + lead + match[group] + text[later.end() : later.end() + len(match[0]) + _REACH]
    return later[1] if match.re.match(mended, len(before)) else None
