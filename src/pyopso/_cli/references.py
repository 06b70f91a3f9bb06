"""Finds the Python object that `file.py:name` or `package.module:name` refers to."""

from __future__ import annotations

import importlib
import importlib.util
import os
import re
import sys
import traceback
from pathlib import Path
from types import ModuleType
from typing import Any

from pyopso._base import raising
from pyopso._base.options import suggestion

_REFERENCE = re.compile(r"(.+\.py|[^\W\d][\w.]*):([^\W\d][\w.]*)")
_loaded: dict[Path, ModuleType] = {}


def is_reference(value: object) -> bool:
    return isinstance(value, str) and _REFERENCE.fullmatch(value) is not None


def resolve(reference: str, folder: Path) -> Any:
    source, _, names = reference.rpartition(":")
    if source.endswith(".py") and not (folder / source).is_file():
        raise ValueError(f"there is no file {folder / source}")
    try:
        found: Any = _load(folder / source) if source.endswith(".py") else _import(source, folder)
    except SystemExit:
        raise ValueError(
            f"{source} exits when imported; put its script under if __name__ == '__main__'"
        ) from None
    except Exception as error:
        raise ValueError(f"cannot import {source}: {described(error)}") from None
    for name in names.split("."):
        if not hasattr(found, name):
            public = [word for word in dir(found) if not word.startswith("_")]
            raise ValueError(f"{source} has no {name!r}{suggestion(name, public)}")
        found = getattr(found, name)
    return found


def users_line(error: BaseException) -> str:
    """The last place in a loaded file that an exception passed through, or nothing."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if Path(frame.filename) in _loaded]
    return f"{Path(own[-1].filename).name}, line {own[-1].lineno}" if own else ""


def described(error: BaseException) -> str:
    place = users_line(error)
    return raising.described(error) + (f" ({place})" if place else "")


def _search_first(folder: Path) -> None:
    """As for a script, its neighbours can be imported; workers inherit the path."""
    if (entry := os.path.abspath(folder)) not in sys.path:
        sys.path.insert(0, entry)


def _import(name: str, folder: Path) -> ModuleType:
    _search_first(folder)
    return importlib.import_module(name)


def _load(file: Path) -> ModuleType:
    path = Path(os.path.abspath(file))
    if path in _loaded:
        return _loaded[path]
    _search_first(path.parent)
    name = path.stem
    if getattr(sys.modules.get(name), "__file__", None) == str(path):
        return _loaded.setdefault(path, sys.modules[name])
    importable = "." not in name and name not in sys.modules
    if not importable:
        name = f"_pyopso_file_{len(_loaded)}"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    assert spec.loader is not None
    module = _loaded[path] = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    if not importable:  # Workers could not find it by name.
        import cloudpickle

        cloudpickle.register_pickle_by_value(module)
    return module
