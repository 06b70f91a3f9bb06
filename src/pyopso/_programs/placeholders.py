"""Placeholders such as {length:.3e}: finding them, filling them, and slips in writing them."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias

from pyopso._base.numbers import shown
from pyopso.errors import InvalidValueError

#: What each placeholder stands for. Only {x} and arrays have several values.
Values: TypeAlias = Mapping[str, list[Any]]

_BRACES = re.compile(r"\{\{([^{}\n]+)\}\}|\{([^{}\n]+)\}")
# These are placeholders whatever the variables are called, so that a misspelt one is noticed.
# Other braces, as in awk or JSON, are plain text unless they hold a variable's exact name.
_WORD = re.compile(r"(\w[\w.\[\]-]*)(?::([\w.+#<>=^%-]+))?")
# A format that starts with a space needs its type, since {a: 10} is also YAML.
_FORMAT = re.compile(r"(.?[<>=^])?([-+]?[\d#,_.]*[a-zA-Z%]?| [\d#,_.]*[deEfFgG%])")


class Field(NamedTuple):
    name: str
    form: str = ""
    after_dollar: bool = False

    def __str__(self) -> str:
        return f"{{{self.name}:{self.form}}}" if self.form else f"{{{self.name}}}"


def _parsed(content: str, names: Collection[str]) -> Field | None:
    if content in names:
        return Field(content)
    name, _, form = content.rpartition(":")
    if name in names and form and _FORMAT.fullmatch(form):
        return Field(name, form)
    word = _WORD.fullmatch(content)
    return word and Field(word[1], word[2] or "")


def _field(match: re.Match[str], names: Collection[str]) -> Field | None:
    field = None if match[2] is None else _parsed(match[2], names)
    if field is not None and match.string.endswith("$", 0, match.start()):
        # Unless it names a variable, ${HOME} is the shell's.
        return field._replace(after_dollar=True) if field.name in names else None
    return field


def fields_in(text: str, names: Collection[str]) -> Iterator[Field]:
    return filter(None, (_field(match, names) for match in _BRACES.finditer(text)))


def may_have_fields(text: str) -> bool:
    """Whether filling could change the text, whatever the variables are called."""
    return _BRACES.search(text) is not None


def escaped(text: str) -> str:
    """What fills to `text` itself."""
    return re.sub(rf"\{{{_WORD.pattern}\}}", r"{\g<0>}", text)


def _padded(content: str, names: Collection[str]) -> Field | None:
    field = None if _parsed(content, names) else _parsed(content.strip(), names)
    return field if field and field.name in names else None


def padded_fields(text: str, names: Collection[str]) -> Iterator[tuple[Field, str]]:
    """The variables that stand in braces beside spaces, each with how it is written."""
    for match in _BRACES.finditer(text):
        if match[2] and (field := _padded(match[2], names)):
            yield field, match[0]


def lookalike(name: str, text: str) -> str | None:
    """Where the text seems to ask for a variable in another syntax, such as $name or @name@."""
    word = r"[\W_]+".join(map(re.escape, re.split(r"[\s_-]+", name)))
    alone = rf"(?<!\w){word}(?!\w)"
    forms = [rf"\$\(?{alone}\)?", rf"[%@<#]+\(?{alone}\)?[%@>#]*", rf"\{{+\s*{alone}[^{{}}\n]*\}}+"]
    found = re.search("|".join(forms), text, re.IGNORECASE)
    return found and found[0][:80]


def formatted(value: Any, field: Field) -> str:
    # Numbered variables are floats even where `integrality` makes them whole.
    whole = field.form.endswith("d") and isinstance(value, float) and value.is_integer()
    try:
        return format(int(value) if whole else value, field.form)
    except (TypeError, ValueError) as error:
        raise InvalidValueError(
            f"{field} cannot show {shown(value)}: {error}", option="command"
        ) from None


def filled(text: str, values: Values) -> str:
    if "{" not in text:
        return text

    def fill(match: re.Match[str]) -> str:
        if match[1] is not None:
            escapes = _parsed(match[1], values) or _padded(match[1], values)
            return f"{{{match[1]}}}" if escapes else match[0]
        field = _field(match, values)
        if field is None:
            return match[0]
        return " ".join(formatted(value, field) for value in values[field.name])

    return _BRACES.sub(fill, text)


def arguments(word: str, values: Values) -> list[str]:
    """A word that is just {x} gives one argument for each variable; any other gives one."""
    match = _BRACES.fullmatch(word)
    field = match and _field(match, values)
    if field is None:
        return [filled(word, values)]
    return [formatted(value, field) for value in values[field.name]]
