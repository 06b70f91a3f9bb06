"""`explain`, and what it returns."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from pyopso._explain.importance import MOST_VARIABLES, importance
from pyopso._explain.prices import prices
from pyopso._explain.survey import Points, Survey, Unsupported
from pyopso._explain.tolerances import deviations_of, feasible_share
from pyopso._results import render
from pyopso._results.fields import Field
from pyopso._results.values import brief

if TYPE_CHECKING:
    from pyopso._base.types import Floats, Path
    from pyopso._results.layout import Layout
    from pyopso._results.result import Result
    from pyopso._results.table import Evaluations

_MOST_SHOWN = 20
_IDLE = 0.002


@dataclasses.dataclass(repr=False)
class Explanation:
    """What a run's evaluations say of its best point. What they cannot support is None."""

    #: Each variable's share of the objective's variation around the best point, largest first.
    importance: dict[str, float] | None = None
    #: Each bound or limit that holds it back, and the change in `fun` for each unit it is raised.
    binding: dict[str, float | None] | None = None
    #: The share of its copies that meet the limits, if `tolerances` were given.
    feasible_share: float | None = None
    #: The cross-validated R^2 of the model of the objective.
    reliability: float | None = None
    #: For each of those that is None or holds a None, the reason.
    withheld: dict[str, str] = dataclasses.field(default_factory=dict)

    def _fields(self) -> list[Field]:
        shares = [[brief(name), f"{share:.1%}"] for name, share in (self.importance or {}).items()]
        costs = [
            [
                brief(name),
                "unknown" if price is None else f"{price:+.3g} for each unit that it is raised",
            ]
            for name, price in (self.binding or {}).items()
        ]
        fields = [
            Field("importance", rows=shares[:_MOST_SHOWN], more=max(len(shares) - _MOST_SHOWN, 0)),
            Field("binding", "none" * (self.binding == {}), costs),
            Field(
                "feasible_share",
                "" if self.feasible_share is None else f"{self.feasible_share:.0%}",
            ),
            Field("reliability", "" if self.reliability is None else f"{self.reliability:.3g}"),
        ]
        for k, one in enumerate(fields):
            if one.label in self.withheld:
                lead = "some prices are withheld" if one.rows else "withheld"
                fields[k] = one._replace(
                    text=f"{lead}, since {brief(self.withheld[one.label], None)}"
                )
        return [one for one in fields if one.text or one.rows]

    def __repr__(self) -> str:
        return render.as_text(self._fields(), 100)

    def _repr_html_(self) -> str:
        return render.as_html(self._fields())


def _row_of(x: Any, layout: Layout) -> Floats:
    """A result's point, as a table has it."""
    parts = [x[name] for name in layout.shapes] if layout.named else np.ravel(x)
    shapes = zip(parts, layout.shapes.values(), strict=True)
    values = [one for part, shape in shapes for one in (np.ravel(part) if shape else [part])]
    levels = [layout.choices.get(name) or layout.kinds.get(name) for name in layout.names]
    pairs = zip(values, levels, strict=True)
    return np.array(
        [ones.index(one) if isinstance(ones, list | tuple) else one for one, ones in pairs], float
    )


def _points(table: Evaluations, result: Mapping[str, Any] | None) -> Points:
    layout, rows = table._layout, table._rows
    usable = np.isfinite(rows.fun)
    x, values = rows.x[usable], np.column_stack([rows.fun, rows.constraints])[usable]
    _, excess, costs = layout.ranks(rows.fun[usable], rows.violation[usable])
    if not len(x):
        raise Unsupported("no evaluation has a value")
    order = np.lexsort((costs, excess))
    # Under noise the result is not the luckiest evaluation, and a known point is none at all.
    if result is not None and np.isfinite(result["fun"]) and result["fun"] != values[order[0], 0]:
        own = _row_of(result["x"], layout)
        same = (x == own).all(axis=1)
        limited = [value for _, value, *_ in getattr(result, "_limits", ())]
        limited = values[same, 1:].mean(axis=0).tolist() if same.any() else limited
        if len(limited) == values.shape[1] - 1:
            x, values = np.vstack([x, own]), np.vstack([values, [result["fun"], *limited]])
            order, excess = (
                np.append(len(x) - 1, order),
                np.append(excess, excess[same].min(initial=0.0)),
            )
    if excess[order[0]] > 0:
        raise Unsupported("no evaluation is feasible")
    return Points(x, values, order)


def _has_arrangement(layout: Layout, x: Floats) -> bool:
    """Whether an array of whole numbers never has one twice, as a permutation or a subset."""
    ends = np.cumsum([np.prod(shape, dtype=int) for shape in layout.shapes.values()])
    blocks = np.split(np.arange(layout.dim), ends[:-1]) if layout.named else [np.arange(layout.dim)]
    return any(
        len(block) > 1
        and all(layout.kinds.get(layout.names[j]) == "integer" for j in block)
        and (layout.bounds[block] == layout.bounds[block[0]]).all()
        and np.diff(np.sort(x[:, block]), axis=1).all()
        for block in blocks
    )


def _survey(table: Evaluations, result: Mapping[str, Any] | None) -> Survey:
    if table._layout.places(objectives=True):
        raise Unsupported("a front has no single best point")
    points = _points(table, result)
    if _has_arrangement(table._layout, points.x):
        raise Unsupported("the items of a permutation or a subset cannot change one by one")
    return Survey(table._layout, points)


@np.errstate(all="ignore")  # What overflows fails the checks, and is withheld.
def explained(table: Evaluations, result: Mapping[str, Any] | None, tolerances: Any) -> Explanation:
    layout, found = table._layout, Explanation()
    deviations = None if tolerances is None else deviations_of(tolerances, layout)
    asked = ["importance", "binding", *["feasible_share"] * (deviations is not None)]
    try:
        survey = _survey(table, result)
    except Unsupported as reason:
        return Explanation(withheld=dict.fromkeys(asked, str(reason)))
    try:
        found.reliability, shares = importance(survey)
        if isinstance(shares, str):
            raise Unsupported(shares)
        found.importance = {
            layout.names[j]: float(shares[j]) for j in np.argsort(-shares, kind="stable")
        }
    except Unsupported as reason:
        found.withheld["importance"] = str(reason)
    # A violation that was told, or that an old log has, does not say of which limit it is.
    if not layout.components and (table._rows.violation[np.isfinite(table._rows.fun)] > 0).any():
        found.withheld |= dict.fromkeys(
            asked[1:], "the run has only violations, and not its limits"
        )
        return found
    too_many = found.withheld["importance"] if survey.free.sum() > MOST_VARIABLES else ""
    held = prices(survey, too_many)
    # Where only bounds are met, that of a variable which does not matter holds nothing back.
    matters = (
        found.importance
        if found.importance and held.found.keys() <= found.importance.keys()
        else {}
    )
    found.binding = {
        name: price for name, price in held.found.items() if price or matters.get(name, 1) > _IDLE
    }
    if not held.found and held.doubt and layout.components:  # It may yet run into a limit.
        found.binding = None
    if found.binding is None or None in found.binding.values():
        found.withheld["binding"] = held.doubt
    try:
        if deviations is not None and too_many:
            raise Unsupported(too_many)
        found.feasible_share = None if deviations is None else feasible_share(survey, deviations)
    except Unsupported as reason:
        found.withheld["feasible_share"] = str(reason)
    return found


def explain(
    source: Result | Evaluations | Path,
    tolerances: Mapping[Any, float] | None = None,
    *,
    run: int | None = None,
) -> Explanation:
    """Says what matters at a run's best point and what holds it back, without evaluating again.

    `source` is a result, a table of evaluations or the path of a log, of which `run` picks a run.
    `tolerances` gives variables a standard deviation, for `feasible_share`.
    """
    from pyopso._plotting.data import evaluations_of

    result = source if isinstance(source, dict) else None
    return explained(evaluations_of(source, run, "explain"), result, tolerances)
