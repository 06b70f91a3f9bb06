"""Values typed as text: numbers, words, and lists and tables of them. Nothing is evaluated."""

from __future__ import annotations

import ast
import sys
import warnings
from typing import Any

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

__all__ = ["literal", "scalar", "tomllib"]

_WORDS = {"none": None} | dict.fromkeys(("true", "yes", "on"), True)
_WORDS |= dict.fromkeys(("false", "no", "off"), False)


def scalar(text: str) -> Any:
    """A number, a truth value, None, or else the text."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return _WORDS.get(text.strip().lower(), text.strip())


def literal(text: str) -> Any:
    """A scalar, scalars between commas, or a list or table as Python or TOML writes it."""
    text = text.strip()
    if not text.startswith(("[", "(", "{")):
        items = [scalar(item) for item in text.removesuffix(",").split(",")]
        return items if "," in text else items[0]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return _value(ast.parse(text, mode="eval").body)
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        pass
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        raise ValueError(
            f"{text!r} is not a list such as [[0, 1], [2, 5]] or a table such as {{a = 1}}"
        ) from None


def _value(node: ast.expr | None) -> Any:
    match node:
        case ast.List(items) | ast.Tuple(items):
            return [_value(item) for item in items]
        case ast.Dict(keys, values):
            return {str(_value(key)): _value(item) for key, item in zip(keys, values, strict=True)}
        case ast.Name(word):
            return scalar(word)
        case ast.UnaryOp(ast.USub(), operand):
            return -_value(operand)
        case ast.Constant(value):
            return value
    raise ValueError
