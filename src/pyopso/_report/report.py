"""The sections of a report."""

from __future__ import annotations

import collections
import datetime
import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from pyopso import _core
from pyopso._base.options import path_of
from pyopso._base.raising import writing
from pyopso._base.types import Path
from pyopso._explain.explanation import Explanation, explained
from pyopso._plotting.data import value_name
from pyopso._problem.descriptions import constants_of
from pyopso._report import figures
from pyopso._report.markup import MOST_ROWS, Markup, joined, page, section, table, tag
from pyopso._report.subject import Subject
from pyopso._results.fields import fields_of
from pyopso._results.result import Result
from pyopso._results.values import brief
from pyopso.errors import InvalidValueError

_MOST_ERRORS, _LONGEST_ERROR = 10, 600
_NO_TABLE = "the run has no table of evaluations; give it keep_evaluations=True or log_points=True"


def _is_front(subject: Subject) -> bool:
    layout = subject.layout
    return "objectives" in subject.result or bool(layout and layout.places(objectives=True))


def _name_of_value(subject: Subject) -> str:
    return value_name(subject.result, subject.logged) or "value"


def _summary(subject: Subject) -> Markup:
    result, logged = subject.result, subject.logged
    status = getattr(result.status, "name", str(result.status)).lower()
    facts = {}
    if "objectives" in result:
        facts["points on the front"] = str(len(result["fun"]))
    elif not _is_front(subject):
        facts[f"best {_name_of_value(subject)}"] = (
            f"{result.fun:.6g}" if np.isfinite(result.fun) else "none"
        )
    facts |= {"evaluations": f"{result.nfev:,}", "failed": f"{result.nfail:,}", "status": status}
    if logged:
        facts["running time"] = str(datetime.timedelta(seconds=round(logged.progress().seconds)))
    verdict = result.message
    if status in ("running", "killed"):
        state = "is still running" if status == "running" else "was killed"
        verdict = f"The job {state}, so this is the best so far."
    tiles = (tag("div", tag("dt", key), tag("dd", value)) for key, value in facts.items())
    is_sound = result.success and status not in ("running", "killed")
    return joined([tag("p", verdict, kind="" if is_sound else "warning"), tag("dl", *tiles)])


def _answer(subject: Subject) -> Markup:
    """What the printed result shows of the point or the front, with every variable."""
    result = subject.result
    if result["x"] is None or (_is_front(subject) and "objectives" not in result):
        return Markup()
    parts: list[str] = []
    for field in fields_of(result, MOST_ROWS if "objectives" not in result else None):
        if field.label == "x" and not field.rows:
            names = (f"x[{j}]" for j in range(np.size(result.x)))
            field = field._replace(rows=[*zip(names, map(brief, np.ravel(result.x)), strict=True)])
        headers = {
            "x": ["variable", "best value", "standard error"],
            "outputs": ["output", "value"],
            "minima": ["other minima", "place"],
        }
        if field.rows and (header := field.header or headers.get(field.label)):
            rows = [[*(cell.replace("+/-", "\u00b1") for cell in row), ""] for row in field.rows]
            parts.append(table(header, rows, span=field.label == "front"))
        elif field.label in ("active_bounds", "active_limits") and field.text != "none":
            parts.append(tag("p", f"It has {field.text}."))
    return joined(parts)


def _explanation(subject: Subject, found: Explanation, tolerances: Any) -> Markup:
    def why(key: str, what: str) -> Markup:
        reason = found.withheld.get(key)
        return tag("p", f"{what} withheld, since {reason}.", kind="soft") if reason else Markup()

    name = _name_of_value(subject)
    shares = [
        [
            variable,
            joined([tag("span", kind="bar", style=f"width:{9 * share:.2f}rem"), f"{share:.1%}"]),
        ]
        for variable, share in (found.importance or {}).items()
    ]
    costs = [
        [limit, "unknown" if price is None else f"{price:+.3g}"]
        for limit, price in (found.binding or {}).items()
    ]
    trust = f"Their model has a cross-validated R\u00b2 of {found.reliability or 0:.2f}."
    matters = table(["variable", f"share of the variation in {name} near the best point"], shares)
    holds = table(["bound or limit", f"change in {name} for each unit that it is raised"], costs)
    holds = tag("p", "No bound or limit does.") if found.binding == {} else holds
    copies = Markup()
    if found.feasible_share is not None:
        deviations = ", ".join(f"{brief(value)} in {key}" for key, value in tolerances.items())
        copies = tag(
            "p",
            f"With standard deviations of {deviations}, ",
            tag("strong", f"{found.feasible_share:.0%}"),
            " of the copies of the best point meet the limits.",
        )
    return joined(
        [
            section(
                "What matters",
                matters,
                tag("p", trust, kind="soft") if shares else why("importance", "The shares are"),
            ),
            section("What holds it back", holds, why("binding", "Prices are")),
            section(
                "Under tolerances", copies, why("feasible_share", "The share of feasible copies is")
            ),
        ]
    )


def _range(low: float, high: float) -> str:
    ends = [brief(end) if np.isfinite(end) else "" for end in (low, high)]
    if all(ends):
        return ends[0] if low == high else " to ".join(ends)
    return f"at least {ends[0]}" if ends[0] else f"at most {ends[1]}" if ends[1] else "any"


def _problem(subject: Subject) -> Markup:
    result, layout, logged = subject.result, subject.layout, subject.logged
    settings = (logged.options if logged else {}) | {"method": result.method, "seed": result.seed}
    settings = (
        {"function": logged.objective} | settings if logged and logged.objective else settings
    )
    options = table(["setting", "value"], [[key, brief(value)] for key, value in settings.items()])
    if layout is None:
        return options
    variables = []
    for name, (low, high) in zip(layout.names, layout.bounds.tolist(), strict=True):
        kind = layout.kinds.get(name, "real")
        if isinstance(kind, list):
            variables.append(
                [
                    brief(name),
                    "choice",
                    brief([*layout.choices.get(name, kind)]),
                ]
            )
        else:
            variables.append(
                [brief(name), {"log": "real, log scale"}.get(kind, kind), _range(low, high)]
            )
    variables += [
        [brief(name), "constant", brief(one)]
        for name, one in constants_of(layout.description).items()
    ]
    limits = [
        [brief(one.name), _range(one.lower, one.upper)]
        for one in layout.components or ()
        if not one.direction
    ]
    return joined(
        [table(["variable", "kind", "range"], variables), table(["limited", "to"], limits), options]
    )


def _failures(subject: Subject) -> Markup:
    result, evaluations = subject.result, subject.table
    if not result.nfail:
        return Markup()
    errors = (
        []
        if evaluations is None
        else evaluations._rows.error[np.isnan(evaluations._rows.fun)].tolist()
    )
    # Messages that differ only in their numbers or paths have one cause.
    kinds: dict[str, list[str]] = collections.defaultdict(list)
    for text in errors:
        kinds[re.sub(r"\S*[\d/]\S*", "", (text or "").partition("\n")[0])].append(
            text or "It returned NaN."
        )
    common = sorted(kinds.values(), key=len, reverse=True)
    rows = [[f"{len(texts):,}", texts[0][:_LONGEST_ERROR]] for texts in common[:_MOST_ERRORS]]
    rows += [[f"{sum(map(len, common[_MOST_ERRORS:])):,}", "Others."]] * (
        len(common) > _MOST_ERRORS
    )
    lead = tag("p", f"{result.nfail:,} of the {result.nfev:,} evaluations failed.")
    return joined([lead, table(["count", "the first of its kind"], rows)])


def _title(subject: Subject) -> str:
    result, layout = subject.result, subject.layout
    if _is_front(subject):
        return "Trade-offs" + f" between {' and '.join(result.get('objectives', ()))}" * bool(
            layout and layout.objective and "objectives" in result
        )
    if _name_of_value(subject) == "sum of squares":
        return "Fit"
    return (
        f"{'Greatest' if layout.maximize else 'Least'} {_name_of_value(subject)}"
        if layout
        else "Optimisation"
    )


def report_of(subject: Subject, tolerances: Mapping[Any, float] | None) -> str:
    found = Explanation(
        withheld=dict.fromkeys(
            ["importance", "binding", *["feasible_share"] * bool(tolerances)], _NO_TABLE
        )
    )
    if subject.table is not None:
        found = explained(subject.table, subject.result, tolerances)
    order = list(found.importance or (subject.layout.names if subject.layout else ()))
    pictures = [
        Markup(),
        tag("p", "Plots need matplotlib: pip install matplotlib", kind="soft"),
        Markup(),
    ]
    if figures.can_draw():
        pictures = [
            figures.of_answer(subject),
            figures.of_course(subject),
            figures.of_variables(subject, order),
        ]
    return page(
        _title(subject),
        _summary(subject),
        section("The answer", pictures[0], _answer(subject)),
        Markup()
        if _is_front(subject) and not tolerances
        else _explanation(subject, found, tolerances),
        section("The problem", _problem(subject)),
        section("Convergence", pictures[1]),
        section("Failures", _failures(subject)),
        section("The evaluations", pictures[2]),
        tag("p", f"Made by pyopso {_core.version}.", kind="soft"),
    )


def write_report(subject: Subject, path: Path, tolerances: Mapping[Any, float] | None) -> None:
    name = path_of("path", path)
    if not name.lower().endswith((".html", ".htm")):  # So it never takes the place of a log.
        raise InvalidValueError(
            f"a report's path must end in .html; got {os.fsdecode(path)!r}", option="path"
        )
    text = report_of(subject, tolerances)
    with writing(name) as file:
        file.write(text.encode(errors="backslashreplace"))


def report_result(result: Result, path: Path, tolerances: Mapping[Any, float] | None) -> None:
    write_report(Subject.of_result(result), path, tolerances)
