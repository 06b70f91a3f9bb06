"""Numbers in text: in what programs print, in the cells of tables, in flags and problem files."""

from __future__ import annotations

import re

# Fortran writes 1.5D+03, and drops the letter from an exponent of three digits.
_FORTRAN = re.compile(r"([-+]?[\d.]+)[dDqQ]([-+]?\d+)|([-+]?\d?\.\d+)([-+]\d{3})")
# Thousands in groups of three, and perhaps decimals, for each decimal mark.
_GROUPED = {
    mark: re.compile(
        rf"([-+\u2212]?[1-9]\d{{0,2}}([{other}\s'\u2019])\d{{3}}(?:\2\d{{3}})*)([{mark}]\d*)?"
    )
    for mark, other in (".,", ",.")
}


def number(text: str) -> float | None:
    """A number with a decimal point and no thousands separator, or None. It may be inf or nan."""
    if "_" in text:  # Python reads 1_0 as ten.
        return None
    text = text.replace("\u2212", "-")
    try:
        return float(text)
    except ValueError:
        fortran = _FORTRAN.fullmatch(text.strip())
    return fortran and number("e".join(filter(None, fortran.groups())))


def readings(text: str) -> dict[str, float]:
    """What people may mean by a number, for each decimal mark with which it is one.

    >>> readings("1,5"), readings("1,250"), readings("1,250.5"), readings("1,2,3")
    ({',': 1.5}, {'.': 1250.0, ',': 1.25}, {'.': 1250.5}, {})
    """
    found = {}
    for mark, other in (".,", ",."):
        grouped = _GROUPED[mark].fullmatch(text.strip())
        plain = grouped[1].replace(grouped[2], "") + (grouped[3] or "") if grouped else text
        if other not in plain and (value := number(plain.replace(",", "."))) is not None:
            found[mark] = value
    return found
