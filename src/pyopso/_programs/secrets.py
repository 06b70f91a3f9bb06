"""Keeps what a program was given out of the text of a failure that goes into a log."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping

_SECRET = r"token|secret|passw|passphrase|credential|auth|bearer|licen[cs]e|key|(?<![a-z])pass\b"
_SECRET_NAME = re.compile(_SECRET, re.IGNORECASE)
# In a word that is a whole script or header: what follows such a name, and a URL's password.
_NAMED = re.compile(
    rf"""(?:(?:{_SECRET})[\w-]*["']?[\s=:]+["']?(?:bearer\s+|basic\s+)?|://[^\s:/]*:)([^\s"'&@;]+)""",
    re.IGNORECASE,
)
# Shorter text is a flag or a number that the output may hold by chance, unless its name tells.
_SHORTEST, _SHORTEST_NAMED = 6, 3


def hidden(text: str, words: Iterable[str], env: Mapping[str, str]) -> str:
    """A program may print its own arguments or environment. Any of the former may be a secret."""
    given = [*words, *env.values()]
    parts = {*given, *(word.partition("=")[2] for word in given)}
    parts |= {word[2:] for word in given if re.match(r"-\w", word)}
    parts = {part for part in parts if len(part) >= _SHORTEST}
    everything = {**os.environ, **env}
    named = [value for name, value in everything.items() if _SECRET_NAME.search(name)]
    named += _NAMED.findall("\n".join([" ".join(given), *everything.values()]))
    parts |= {part for part in named if len(part) >= _SHORTEST_NAMED}
    for part in sorted(parts, key=len, reverse=True):
        text = text.replace(part, "***")
    return text
