"""What to show of a result, whether as text or as HTML."""

from __future__ import annotations

import enum
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pyopso._results.limits import on_limits
from pyopso._results.values import brief, number, on_bounds, printable, subscripted, with_error

_FIRST = (
    "message",
    "success",
    "status",
    "fun",
    "redchi",
    "x",
    "correlation",
    "active_bounds",
    "outputs",
    "minima",
)
# These are shown beside `x` and `fun`.
_FOLDED = ("stderr", "undetermined", "fun_stderr", "intervals")
_STRONG_CORRELATION = 0.5
_VALUE_DIGITS = 10
_FEW = 6
PLUS_MINUS = "+/-"


class Field(NamedTuple):
    """A line of text, a table, or both."""

    label: str
    text: str = ""
    rows: Sequence[Sequence[str]] = ()
    #: The rows that are left out.
    more: int = 0
    header: Sequence[str] = ()


def _table(label: str, rows: Iterable[Sequence[str]], count: int, most: int | None) -> Field:
    shown = list(itertools.islice(rows, most))
    return Field(label, "" if count else "none", shown, count - len(shown))


def _part(whole: Any, name: Any) -> Any:
    return whole.get(name) if isinstance(whole, Mapping) else whole


def _estimates(result: Mapping[str, Any]) -> Iterator[list[str]]:
    """A row for each parameter of a fit."""
    x = result["x"]
    for name, value in x.items() if isinstance(x, Mapping) else [("x", x)]:
        errors, unknown = (_part(result.get(key), name) for key in ("stderr", "undetermined"))
        if errors is None:
            yield [printable(name), brief(value)]
            continue
        for index in np.ndindex(np.shape(errors)):
            one, error = value[index] if index else value, np.asarray(errors)[index]
            label = printable(subscripted(name, index))
            if unknown is not None and np.asarray(unknown)[index]:
                cells = [brief(one), "not determined"]
            elif error == 0 or np.isnan(error):
                cells = [brief(one)]
            else:
                text, spread = with_error(one, error)
                cells = [text, f"{PLUS_MINUS} {spread}"]
            yield [label, *cells, *_interval(result, name, index, error, len(cells))]


def _interval(result: Any, name: Any, index: tuple[int, ...], error: Any, used: int) -> list[str]:
    """The cells that follow so many others in a parameter's row."""
    pairs = _part(result.get("intervals"), name)
    if pairs is None:
        return []
    ends = [np.asarray(end)[index] for end in pairs] if isinstance(pairs, tuple) else pairs[index]
    if np.isnan(ends).all():
        return []
    low, high = (with_error(float(end), error)[0] if np.isfinite(end) else str(end) for end in ends)
    return [""] * (2 - used) + [f"{number(100 * result._level)}%: {low} to {high}"]


def _correlations(result: Mapping[str, Any], most: int | None) -> Field:
    """The strong ones, from the strongest down."""
    errors, matrix = result["stderr"], result["correlation"]
    parts = errors.items() if isinstance(errors, Mapping) else [("x", errors)]
    labels = [
        subscripted(name, index) for name, one in parts for index in np.ndindex(np.shape(one))
    ]
    pairs = np.argwhere(np.triu(abs(matrix) >= _STRONG_CORRELATION, 1))
    pairs = pairs[np.argsort(-abs(matrix[tuple(pairs.T)]), kind="stable")]
    rows = ([printable(f"{labels[a]}, {labels[b]}"), f"{matrix[a, b]:+.4f}"] for a, b in pairs)
    table = _table("correlation", rows, len(pairs), most and most // 3)
    return table if len(pairs) else table._replace(text=f"none above {_STRONG_CORRELATION}")


def _named(label: str, values: Mapping[Any, Any], most: int | None, items: int | None) -> Field:
    rows = ([brief(name), brief(value, items)] for name, value in values.items())
    return _table(label, rows, len(values), most)


def _point(result: Mapping[str, Any], most: int | None) -> Field:
    x, errors = result["x"], result.get("stderr")
    if errors is not None:
        parts = x if isinstance(x, Mapping) else ["x"]
        count = sum(np.size(np.asarray(_part(errors, name))) for name in parts)
        return _table("x", _estimates(result), count, most)
    if isinstance(x, Mapping):
        return _named("x", x, most, most)
    return Field("x", brief(x, most))


def _minima(minima: Sequence[Any], most: int | None) -> Field:
    rows = ([brief(one.fun), f"at {brief(one.x, most and _FEW)}"] for one in minima)
    return _table("minima", rows, len(minima), most)


def _front(result: Mapping[str, Any], most: int | None) -> Field:
    """If not all of its points can be shown, those that are span it."""
    count = len(result["fun"])
    shown = np.linspace(0, count - 1, min(count, most // 3 if most else count)).round().astype(int)
    rows = [[*map(brief, result["fun"][k]), brief(result["x"][k], most and _FEW)] for k in shown]
    senses = result["objectives"].items()
    header = [*(brief(name) + " (max)" * (sense == "max") for name, sense in senses), "x"]
    text = f"{count} point{'s' * (count != 1)}"
    text += f", of which {len(rows)} are shown" if len(rows) < count else ""
    return Field("front", text, rows, header=header)


def _value(result: Mapping[str, Any]) -> Field:
    fun, error = result["fun"], result.get("fun_stderr")
    if error is not None:
        return Field("fun", f" {PLUS_MINUS} ".join(with_error(fun, error)))
    return Field("fun", number(fun, _VALUE_DIGITS) if isinstance(fun, float) else brief(fun))


def _field(result: Mapping[str, Any], key: str, most: int | None) -> Field:
    value = result[key]
    if key == "fun":
        return _front(result, most) if "objectives" in result else _value(result)
    if key == "x":
        return _point(result, most)
    if key == "outputs" and "objectives" in result:
        value = {name: one for name, one in value.items() if name not in result["objectives"]}
    if key == "correlation" and "stderr" in result:
        return _correlations(result, most)
    if key == "active_bounds":
        return Field(key, printable(on_bounds(value)))
    if key == "minima" and isinstance(value, Sequence):
        return _minima(value, most)
    if key == "history":
        return Field(key, f"{len(value)} rows")
    if key == "message":
        return Field(key, printable(" ".join(str(value).split())))
    if isinstance(value, enum.Enum):
        return Field(key, value.name.lower())
    if isinstance(value, Mapping):
        return _named(brief(key), value, most, _FEW)
    return Field(brief(key), brief(value, _FEW))


def fields_of(result: Mapping[str, Any], most: int | None) -> list[Field]:
    """With up to `most` rows in a table and numbers in a point, or with all if that is None."""
    keys = [key for key in _FIRST if key in result]
    keys += [key for key in result if key not in _FIRST and key not in _FOLDED]
    if "objectives" in result:  # The table of the front has these.
        keys = [key for key in keys if key not in ("x", "objectives")]
    fields = [_field(result, key, most) for key in keys]
    if limits := on_limits(result):
        fields.insert(
            keys.index("x") + 1 + ("active_bounds" in keys),
            Field("active_limits", printable(limits)),
        )
    # Minima that nobody asked for are an attribute only.
    if "minima" not in result and (count := len(getattr(result, "minima", None) or ())) > 1:
        fields.append(Field("minima", f"{count} met on the way, listed in .minima"))
    return fields
