"""Variables, points among them and limits on outputs, as flags and problem files write them."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from pyopso._base.options import flag
from pyopso._cli.options import OPTIONS
from pyopso._cli.settings import Setting, blaming, table_of
from pyopso._cli.values import Word, mapped, numeric, plain, scalar
from pyopso._problem.outputs import Outputs
from pyopso._problem.variables import Choice, Integer, Permutation, Real, Subset

_KEYS: tuple[str, ...] = ("low", "high", "log", "integer", "step", "shape", "choices", "ordered")
_KEYS += ("permutation", "subset", "constant")
_FORMS = (
    "[low, high], perhaps followed by log or integer; a table with those keys, step or shape; "
    "permutation,N; subset,N,K; a number; or a table with choices, such as {choices=[16,32,64]}"
)
_UNIT = "mm?|cm|g|s|h|min|hz|v|a|w|j|k|n|f|pa|bar|ohms?|\u03a9|b|deg|rad|\u00b0c?|c|db|%|ev|rpm|in"
# A quantity with a prefix or a unit, in SPICE's or Fortran's notation, or as a little sum.
_QUANTITY = re.compile(
    rf"""[-+\u2212]? (?: (?:\d+\.?\d*|\.\d+) (?:[ed][-+]?\d+)? \s*
                       (?: (?:meg|[fpnu\u00b5\u03bcmkgt])? (?:{_UNIT})? (?:/\w+)? | [pnumkr]\d+ )
                   | [\d.*]* (?:pi|\u03c0) (?:/\d+)?
                   | [\d.]+ (?: (?:[*/^]|\*\*) [-+]? [\d.]+ )+ )""",
    re.VERBOSE | re.IGNORECASE,
)


def _is_number(item: Any) -> bool:
    item = scalar(item) if isinstance(item, Word) else item
    return isinstance(item, int | float) and not isinstance(item, bool)


def _choice(items: Any, as_typed: bool, **more: Any) -> Choice:
    """Words stay as typed, since NO may be a gas. Only a Python function gets off,on as flags."""
    if not isinstance(items, list):
        return Choice(plain(items), **more)
    if any(isinstance(item, Word) and not item for item in items):
        raise ValueError(f"a choice is empty in {','.join(map(str, items))!r}")
    read = plain(items)
    is_switch = len(read) == 2 and {*map(repr, read)} == {"False", "True"}
    if is_switch and not as_typed:
        return Choice(read, **more)
    return Choice([str(item) if isinstance(item, Word) else plain(item) for item in items], **more)


def _listed(spec: list[Any], as_typed: bool) -> Any:
    """The table or the Choice that a list stands for."""
    words = [item.lower() if isinstance(item, str) else None for item in spec]
    if words[:1] in (["permutation"], ["subset"]) and any(map(_is_number, spec)):
        return {words[0]: spec[1] if len(spec) == 2 else spec[1:]}
    if len(spec) == 4 and set(words[2:]) == {"log", "integer"}:
        return {"low": spec[0], "high": spec[1], "log": True, "integer": True}
    kind = words[-1] if spec else None
    ends = spec[:-1] if kind in ("log", "integer") else spec
    numbers = [_is_number(item) for item in ends]
    if len(ends) == 2 and all(numbers):
        return {"low": ends[0], "high": ends[1]} | ({kind: True} if ends is not spec else {})
    quoted = [item for item in spec if isinstance(item, str) and not isinstance(item, Word)]
    if any(re.fullmatch(r"[-+\d.,eE\s]*\d", item) for item in quoted):
        if ends is not spec and len(ends) == 2:
            return {"low": ends[0], "high": ends[1], kind: True}
        raise ValueError(f"{spec} has numbers in quotes; remove them, or use choices")
    text = ",".join(map(str, spec))
    like_numbers = [_is_number(item) or _QUANTITY.fullmatch(str(item)) for item in ends]
    joined = len(ends) == 1 and ends is not spec and re.match(r"[-+.]*\d", text)
    if joined or (len(ends) == 2 and all(like_numbers)):
        raise ValueError(
            f"{text} looks like a range, but its ends must be two plain numbers, such as 1e3,1e4. "
            f"For a choice of texts, write {{choices={[*map(str, spec)]}}}"
        )
    finite = [_is_number(item) and math.isfinite(plain(item)) for item in spec]
    # With a number in a pair, or two to begin with, it is more likely a range with a slip.
    if any(finite) and (len(ends) < 3 or all(numbers[:2])):
        hint = ". A decimal needs a point" if all(numbers) and len(ends) > 2 else ""
        raise ValueError(f"expected {_FORMS}; got {plain(spec)!r}{hint}")
    if not spec or any(isinstance(item, list | dict) for item in spec):
        raise ValueError(f"expected {_FORMS}; got {plain(spec)!r}")
    return _choice(spec, as_typed)


def _constant(item: Any, as_typed: bool) -> Any:
    """A program gets a word as typed. So does a function, unless it is a number, true or false."""
    is_value = _is_number(item) or str(item).lower() in ("true", "false")
    return str(item) if isinstance(item, str) and (as_typed or not is_value) else plain(item)


def _stray(name: str) -> str:
    return f". The option {name} belongs above the first table" if name in OPTIONS else ""


def _variable(name: str, spec: Any, as_typed: bool) -> Any:
    if isinstance(spec, list):
        spec = _listed(spec, as_typed)
    if isinstance(spec, Choice):
        return spec
    if not isinstance(spec, dict):
        # Other text is more likely a range with a slip.
        is_word = isinstance(spec, str) and re.fullmatch(r"[^\W\d][\w./-]*", spec)
        if name not in OPTIONS and (is_word or _is_number(spec) or isinstance(spec, bool)):
            return _constant(spec, as_typed)
        raise ValueError(f"expected {_FORMS}; got {plain(spec)!r}{_stray(name)}")
    table = table_of(spec, _KEYS)
    if table.keys() == {"constant"} and not isinstance(table["constant"], list | dict):
        return _constant(table["constant"], as_typed)
    if table.keys() == {"permutation"}:
        return Permutation(numeric(table["permutation"], "its size"))
    if table.keys() == {"subset"} and np.shape(table["subset"]) == (2,):
        return Subset(*numeric(table["subset"], "a size"))
    shape = numeric(table.pop("shape", None), "a side of shape")
    if table.keys() - {"ordered"} == {"choices"}:
        return _choice(table.pop("choices"), as_typed, shape=shape, **numeric(table))
    log, integer = (flag(key, numeric(table.pop(key, False))) for key in ("log", "integer"))
    if table.keys() - {"step"} != {"low", "high"}:
        raise ValueError(f"expected {_FORMS}; got {plain(spec)!r}")
    if integer:
        return Integer(**numeric(table, "a limit"), log=log, shape=shape)
    return Real(**numeric(table), log=log, shape=shape)


def variables(setting: Setting, as_typed: bool) -> dict[str, Any]:
    """`as_typed` is for a program, which gets text whatever the value is."""
    found = {}
    for name, part in setting.value.items():
        spec = setting.part(part)
        with blaming(spec, f"variable {name!r}: "):
            found[name] = _variable(name, spec.value, as_typed)
    return found


def lists_kinds(value: Any) -> bool:
    """Whether a list of bounds has more than numbers, and so holds kinds without names."""
    words = {"log", "integer", "permutation", "subset"}
    return isinstance(value, list) and any(
        isinstance(item, dict) or lists_kinds(item) or str(item).lower() in words for item in value
    )


def unnamed(setting: Setting) -> Any:
    """One kind, or a list of them."""
    with blaming(setting):
        if not any(isinstance(item, list | dict) for item in setting.value):
            return _variable("", setting.value, as_typed=False)
        return [_variable("", item, as_typed=False) for item in setting.value]


def _entry(name: str, value: Any, variable: Any) -> Any:
    if isinstance(value, list):
        return [_entry(name, item, variable) for item in value]
    if isinstance(variable, Choice) and isinstance(value, str):
        is_choice = any(isinstance(choice, str) and choice == value for choice in variable.values)
        return str(value) if is_choice else plain(scalar(value))
    return numeric(value, name * isinstance(variable, Integer | Permutation | Subset))


def points(value: Any, bounds: Mapping[str, Any]) -> Any:
    """`x0` or `init_bounds`, with each value read as its variable needs it."""
    if isinstance(value, list):
        return [points(item, bounds) for item in value]
    if isinstance(value, dict):
        return {name: _entry(name, item, bounds.get(name)) for name, item in value.items()}
    return plain(value)


def _limit(item: Any) -> Any:
    if isinstance(item, bool | str):
        raise ValueError(f"a limit must be a plain number, such as 1e3, or none; got {item!r}")
    return item


def output_bounds(setting: Setting) -> dict[str, Any]:
    if not isinstance(setting.value, dict):
        raise setting.error(
            "output_bounds must name each output, as in --output-bounds stress=none,250; got "
            f"{plain(setting.value)!r}"
        )
    pairs = {}
    for name, part in setting.value.items():
        spec = setting.part(part)
        if (pair := numeric(spec.value)) is None:  # A flag takes back the file's limit.
            continue
        with blaming(spec, f"output {name!r}: "):
            if isinstance(pair, dict) and pair:
                pair = [*map(table_of(pair, ("low", "high")).get, ("low", "high"))]
            if not isinstance(pair, list) or len(pair) != 2:
                raise ValueError(
                    "expected [low, high] with none for no limit, or a table such as {high = 250}; "
                    f"got {pair!r}{_stray(name)}"
                )
            pairs[name] = mapped(pair, _limit)
        with blaming(spec):
            Outputs.of(name, {name: pairs[name]})  # Here, its refusal gets the line.
    return pairs
