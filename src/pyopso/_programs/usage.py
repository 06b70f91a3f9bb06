"""Checks before a run that each variable reaches a program, and that placeholders fit them."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from pyopso._base.options import suggestion
from pyopso._problem.space import Space
from pyopso._problem.variables import Choice, Integer, Real
from pyopso._programs.placeholders import Field, fields_in, formatted, lookalike, padded_fields
from pyopso.errors import InvalidValueError


def variables_of(space: Space) -> dict[str, Any]:
    """Each coordinate under the name that its placeholder has, and then each constant."""
    if space.named:
        return space.variables | {name: Choice([one]) for name, one in space.constants.items()}
    if not space.plain:
        return {str(index): kind for index, kind in enumerate(space.variables.values())}
    ends = zip(space.lower.tolist(), space.upper.tolist(), strict=True)
    return {str(index): Real(low, high) for index, (low, high) in enumerate(ends)}


def arrays_among(names: Iterable[str]) -> dict[str, list[str]]:
    """The elements of each array, whose own placeholder stands for them all."""
    arrays: dict[str, list[str]] = {}
    for name in names:
        if element := re.fullmatch(r"(.+?)(?:\[\d+\])+", name, re.DOTALL):
            arrays.setdefault(element[1], []).append(name)
    return arrays


def listing(names: Iterable[str]) -> str:
    names = list(names)
    return ", ".join(names[:8] + ["..."] * (len(names) > 8))


class Usage:
    """The placeholders in a program's texts, each of which is under the name of its place.

    Making one refuses a placeholder that stands for nothing, or that may be meant as text.
    """

    def __init__(
        self, texts: list[tuple[str, str]], names: Collection[str], others: Collection[str]
    ) -> None:
        self._texts, self._names = texts, names
        self.arrays = arrays_among(names)
        known = {*names, *self.arrays, "x", *others}
        self._fields: dict[Field, None] = {}
        for place, text in texts:
            for field in fields_in(text, known):
                if field.name not in known:
                    raise InvalidValueError(
                        f"{{{field.name}}} is not a variable{suggestion(field.name, known)}, but "
                        f"{place} has it. The variables are {listing(names)}; for the text itself, "
                        f"write {{{field}}}",
                        option="command",
                    )
                if field.after_dollar and not field.form:
                    raise InvalidValueError(
                        f"${field} in {place} gives a $ and then the value. Write {field} for the "
                        f"value, ${{{field}}} for the shell's variable, or a format for a $ and "
                        f"the value, as in ${{{field.name}:d}}",
                        option="command",
                        variable=field.name,
                    )
                self._fields[field] = None
        #: Whether an evaluation needs a scratch folder.
        self.scratch = "template" in others or any(one.name == "scratch" for one in self._fields)
        #: The variables that reach the program.
        self.used = {name for field in self._fields for name in self._shown_by(field)}
        for place, text in texts:
            for field, written in padded_fields(text, known):
                lost = field.name in names and field.name not in self.used
                raise InvalidValueError(
                    (f"the variable {field.name!r} never reaches the program. In" if lost else "in")
                    + f" {place}, {written!r} is no placeholder; write {field} for the value, or "
                    f"{{{written}}} for the text itself",
                    option="command",
                    variable=field.name,
                )
        if not self.used:
            raise InvalidValueError(
                "command is given no variable; add {x} for all of them, or one such as "
                f"{{{next(iter(names))}}}{self._slip(names)}",
                option="command",
            )

    def _shown_by(self, field: Field) -> Collection[str]:
        if field.name in self._names:
            return [field.name]
        return self.arrays.get(field.name) or (self._names if field.name == "x" else [])

    def _slip(self, names: Iterable[str]) -> str:
        for name in list(names)[:8]:
            for place, text in self._texts:
                if found := lookalike(name, text):
                    return f". In {place}, {found!r} is no placeholder; write {{{name}}}"
        return ""

    def refuse_unused(self, unused: list[str], constrained: Collection[str], opaque: bool) -> str:
        """A variable may be there for the constraints alone, unless it seems meant for this too.

        `opaque` says that there are constraint functions, which may use any variable. What is then
        in doubt is returned.
        """
        slip = self._slip(unused)
        idle = unused if slip else [name for name in unused if name not in constrained]
        if not idle:
            return ""
        subject = "variable {} never reaches" if len(idle) == 1 else "variables {} never reach"
        fault = f"the {subject.format(listing(map(repr, idle)))} the program"
        if opaque and not slip:
            return f"{fault}, only the constraints"
        advice = f". Add {{{idle[0]}}} to the command or the template, or take it out of bounds"
        raise InvalidValueError(fault + (slip or advice), option="command", variable=idle[0])

    def check_forms(self, variables: Mapping[str, Any], numbered: bool) -> None:
        """Refuses formats that would garble their values."""
        for field in self._fields:
            for name in self._shown_by(field) if field.form else ():
                _check_format(field, name, variables[name], numbered)


def _check_format(field: Field, name: str, variable: Any, numbered: bool) -> None:
    values: list[Any]
    if isinstance(variable, Choice):
        values = list(variable.values)
    elif isinstance(variable, Real | Integer) and math.isfinite(variable.high - variable.low):
        values = [variable.low, variable.high]
    else:
        return
    if field.form.endswith("d") and isinstance(variable, Real):
        if numbered:  # Only `integrality` knows whether it is whole.
            return
        if variable.low < variable.high:
            raise InvalidValueError(
                f"{field} needs whole numbers, but {name!r} is a real variable",
                option="command",
                variable=name,
            )
    texts = {formatted(value, field).replace("-0", "0", 1) for value in values}
    if len(texts) == 1 and len({*map(repr, values)}) > 1:
        raise InvalidValueError(
            f"{field} shows every value of {name!r} as {texts.pop().strip()}; give it more digits, "
            f"as in {{{field.name}:.6e}}, or no format",
            option="command",
            variable=name,
        )
