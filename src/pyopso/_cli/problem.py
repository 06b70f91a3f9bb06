"""Turns a target and its settings into the arguments of `minimize` or `maximize`."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from pyopso import functions
from pyopso._api.fits import least_squares
from pyopso._api.minimize import maximize, minimize
from pyopso._api.pareto import pareto
from pyopso._base.options import flag
from pyopso._cli.options import FIT, FRONT, OPTIONS, PROGRAM, is_path, is_text, is_whole
from pyopso._cli.problem_files import read_problem
from pyopso._cli.references import is_reference, resolve
from pyopso._cli.settings import (
    Setting,
    Settings,
    UsageError,
    blaming,
    located,
    recognised,
    spelled,
    table_of,
)
from pyopso._cli.values import numeric, plain, scalar
from pyopso._cli.variables import lists_kinds, output_bounds, points, unnamed, variables
from pyopso._evaluate.kinds import objective_of
from pyopso._programs.executable import is_program
from pyopso._programs.placeholders import escaped
from pyopso._programs.program import Program


def settings_of(target: str | None = None, *others: str) -> Settings:
    """What a built-in name, a reference or a problem file sets."""
    if others:
        raise UsageError(
            f"unexpected argument {others[0]!r}. Options start with --, a list is one word such as "
            "-5,5, and a program goes after --"
        )
    if target is None:
        return {}
    path = Path(target)
    if is_reference(target) or spelled(target, functions.__all__):
        return {"fun": Setting(target)}
    if path.suffix == ".py":
        raise UsageError(f"name the function too, as in {target}:function")
    if not (path.suffix or os.path.dirname(target) or os.path.exists(target)):
        return {"fun": Setting(target)}
    if path.suffix.lower() not in (".toml", ".ini") and is_program(str(path)):
        raise UsageError(f"a program goes after --, as in: pyopso run ... -- {target} {{x}}")
    return read_problem(path)


def _callable(value: Any, folder: Path) -> Any:
    if not is_reference(value):
        raise ValueError(f"fun must look like file.py:function; got {value!r}")
    return resolve(value, folder)


def _constraint(value: Any, folder: Path) -> Any:
    if is_reference(value):
        found = resolve(value, folder)
        if callable(found):
            raise ValueError(f'a function needs its sense: {{type = "ineq", fun = "{value}"}}')
        return found
    literals = ("A", "lb", "ub", "keep_feasible")
    table = table_of(plain(value), ("type", "fun", "program", "args", *literals))
    table |= {key: numeric(table[key]) for key in table.keys() & literals}
    if isinstance(table.get("type"), str):
        table["type"] = spelled(table["type"], ("eq", "ineq")) or table["type"]
    if "fun" in table:
        table["fun"] = _callable(table["fun"], folder)
    elif "program" in table:
        given = table_of(table.pop("program"), PROGRAM)
        table["fun"] = _program({key: Setting(item, None, folder) for key, item in given.items()})
    if table.keys() - {"args", "keep_feasible"} == {"type", "fun"}:
        return table
    sides = table.keys() & {"lb", "ub"}
    if sides and table.keys() - sides - {"keep_feasible"} in ({"A"}, {"fun"}):
        return SimpleNamespace(**{"lb": -math.inf, "ub": math.inf, **table})
    raise ValueError(f"expected type with fun, or lb or ub with fun or A; got {', '.join(value)}")


def _constraints(setting: Setting) -> list[Any]:
    constraints: list[Any] = []
    for part in setting.value if isinstance(setting.value, list) else [setting.value]:
        entry = setting.part(part)
        with blaming(entry, "constraints: "):
            try:
                found = _constraint(entry.value, entry.folder)
            except UsageError as error:
                raise ValueError(error) from None
        constraints += found if isinstance(found, list | tuple) else [found]
    return constraints


def _path(setting: Setting) -> Any:
    value = setting.value
    return (
        str(setting.folder / os.path.expanduser(value)) if value and type(value) is str else value
    )


def _known(setting: Setting) -> Any:
    """Each source is a file or a Python object. Numbers in a problem file are (X, values)."""
    items = setting.value if isinstance(setting.value, list) else [setting.value]
    if not all(isinstance(item, str) for item in items):
        return plain(setting.value)
    sources = []
    for item in items:
        path = _path(setting._replace(value=item))
        with blaming(setting, "known: "):
            is_object = is_reference(item) and not os.path.exists(path)
            sources.append(resolve(item, setting.folder) if is_object else path)
    return sources[0] if len(sources) == 1 else sources


def _program(settings: Settings) -> Program:
    if "command" not in settings:
        name, setting = next(iter(settings.items()))
        raise setting.error(f"{name} applies only to an external program, and there is no command")
    given = {name: plain(setting.value) for name, setting in settings.items()}
    if "timeout" in given:
        given["timeout"] = numeric(given["timeout"])
    # The program runs beside its problem file, and Program joins relative paths to this folder.
    folder, here = settings["command"].folder, os.getcwd()
    for name in {"template", "keep_failures"} & settings.keys():
        if isinstance(given[name], str) and given[name]:
            given[name] = os.path.join(here, _path(settings[name]))
    if isinstance(cwd := given.get("cwd"), str) and not cwd.startswith(("{scratch}", "{template}")):
        given["cwd"] = os.path.expanduser(cwd)
        if settings["cwd"].folder != folder:
            start = escaped(os.path.join(here, settings["cwd"].folder))
            given["cwd"] = os.path.join(start, given["cwd"])
    os.chdir(folder)
    try:
        return Program(**given)
    except (TypeError, ValueError) as error:
        raise located(error, settings) from None
    finally:
        os.chdir(here)


def is_programs(name: str, settings: Settings) -> bool:
    """`timeout` is a keyword of both, and with a program it is the program's."""
    return name in PROGRAM and (name not in OPTIONS or "command" in settings)


def objective(settings: Settings) -> Any:
    program = {name: setting for name, setting in settings.items() if is_programs(name, settings)}
    if "fun" in settings and "command" in settings:
        raise settings["fun"].error("there is both a function and a program; give only one")
    fun: Any = _program(program) if program else None
    if fun is None and "fun" not in settings:
        raise settings.get("objective", Setting(None)).error(
            'there is nothing to minimise. Give fun = "rastrigin" or fun = "file.py:function" at '
            "the top of the file, or a [program] table; objective only names one of their outputs"
        )
    if fun is None:
        value, _, folder = settings["fun"]
        with blaming(settings["fun"]):
            if isinstance(value, str) and not re.search(r"[.:]", value):
                fun = getattr(functions, recognised(value, functions.__all__, "built-in function"))
            else:
                fun = _callable(value, folder)
    if "wells" in settings:
        with blaming(settings["wells"], "wells: "):
            wells = table_of(numeric(settings["wells"].value), ("centres", "widths"))
            if fun is not functions.shekel or len(wells) < 2:
                raise ValueError("they need the function shekel, and both centres and widths")
            fun = fun.with_wells(**wells)
    if "shift" in settings:
        with blaming(settings["shift"], "shift: "):
            if not hasattr(fun, "shifted"):
                raise ValueError("it applies only to a built-in function")
            fun = fun.shifted(numeric(settings["shift"].value))
    return fun


def _objectives(value: Any) -> Any:
    """From text such as 3, auto, mass,cost or mass,stiffness=max. Other values stay as they are."""
    if not isinstance(value, str) or value == "auto":
        return value
    if value.isdecimal():
        return int(value)
    entries = [[word.strip() for word in entry.split("=", 1)] for entry in value.split(",")]
    senses = {name: (sense or ["min"])[0] for name, *sense in entries}
    return senses if len(senses) == len(entries) else [name for name, *_ in entries]


def _option(name: str, setting: Setting, earlier: Mapping[str, Any]) -> Any:
    value = setting.value
    if name == "constraints":
        return _constraints(setting)
    if name == "objectives":
        return _objectives(plain(value))
    if name == "known":
        return _known(setting)
    if name in ("column", "sigma") and type(value) is str:  # Else it names a column.
        value = scalar(value) if isinstance(scalar(value), int | float) else value
    if is_path(name):
        return plain(_path(setting))
    if is_text(name) or name == "args":
        return plain(value)
    if is_reference(value):
        with blaming(setting, f"{name}: "):
            return resolve(value, setting.folder)
    if name == "output_bounds":
        return output_bounds(setting)
    if name == "bounds" and isinstance(value, dict):
        return variables(setting, as_typed=isinstance(earlier["fun"], Program))
    if name == "bounds" and lists_kinds(value):
        return unnamed(setting)
    with blaming(setting):
        if name in ("x0", "init_bounds") and isinstance(earlier.get("bounds"), Mapping):
            return points(value, earlier["bounds"])
        value = numeric(value, name * is_whole(name))
    is_word = isinstance(value, str) and value[:1].isalpha()
    return value.lower().replace("-", "_") if is_word else value


def keywords_for(fun: Any, settings: Settings) -> dict[str, Any]:
    """The options in Python's terms, with `fun`. A setting of None is one that was taken back."""
    keywords = {"fun": fun}
    for name in sorted(settings, key=lambda name: name != "bounds"):
        is_option = name in OPTIONS and name != "fun" and not is_programs(name, settings)
        if is_option and settings[name].value is not None:
            keywords[name] = _option(name, settings[name], keywords)
    if "bounds" not in keywords and (fun is None or not objective_of(fun).has_bounds):
        raise UsageError(
            "bounds must be given, as in --bounds -5,5 --dim 3, or --bounds length=0,1 for each "
            "named variable"
        )
    return keywords


def prepared(settings: Settings) -> tuple[Callable[..., Any], dict[str, Any]]:
    """The function to call, and its keywords."""
    settings = {name: setting for name, setting in settings.items() if setting.value is not None}
    keywords = keywords_for(objective(settings), settings)
    sense = settings.get("maximize", Setting(False))
    with blaming(sense):
        greatest = flag("maximize", sense.value)
        if not FRONT.keys().isdisjoint(keywords):
            return pareto, keywords | ({"maximize": True} if greatest else {})
        if FIT.keys().isdisjoint(keywords):
            return maximize if greatest else minimize, keywords
        if greatest:
            raise ValueError("maximize does not apply to a fit")
        return least_squares, keywords
