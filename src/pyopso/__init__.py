"""Fast, parallel, reproducible particle swarm optimisation."""

import importlib as _importlib
import typing as _typing

from pyopso._base import affinity as _affinity  # noqa: F401  (It loads the core, so it is first.)

# isort: split
from pyopso import errors
from pyopso._api.minimize import maximize, minimize
from pyopso._api.optimizer import Optimizer
from pyopso._base import moved as _moved  # noqa: F401
from pyopso._core import info
from pyopso._core import version as __version__
from pyopso._problem.variables import Choice, Integer, Permutation, Real, Subset
from pyopso._results.result import Result, Status
from pyopso.errors import TraceError

# These are loaded when they are first used: a name, and the module that has it or that it is.
_LATER = {
    "Comparison": "_comparing.comparison",
    "Evaluations": "_results.table",
    "Explanation": "_explain.explanation",
    "FitResult": "_results.fit",
    "ParetoResult": "_results.front",
    "Program": "_programs.program",
    "Trial": "_results.trial",
    "compare": "_comparing.compare",
    "curve_fit": "_api.fits",
    "explain": "_explain.explanation",
    "functions": "functions",
    "get_include": "_api.c_flags",
    "get_library_dir": "_api.c_flags",
    "jit": "_jit.function",
    "least_squares": "_api.fits",
    "on_device": "_evaluate.device",
    "optuna": "optuna",
    "pareto": "_api.pareto",
    "plot": "plot",
    "read_log": "_log.tables",
    "scipy_method": "_adapters.scipy_method",
    "sklearn": "sklearn",
}

if _typing.TYPE_CHECKING:
    from pyopso import functions, plot
    from pyopso._adapters.scipy_method import scipy_method
    from pyopso._api.c_flags import get_include, get_library_dir
    from pyopso._api.fits import curve_fit, least_squares
    from pyopso._api.pareto import pareto
    from pyopso._comparing.compare import compare
    from pyopso._comparing.comparison import Comparison
    from pyopso._evaluate.device import on_device
    from pyopso._explain.explanation import Explanation, explain
    from pyopso._jit.function import jit
    from pyopso._log.tables import read_log
    from pyopso._programs.program import Program
    from pyopso._results.fit import FitResult
    from pyopso._results.front import ParetoResult
    from pyopso._results.table import Evaluations
    from pyopso._results.trial import Trial
else:

    def __getattr__(name):
        if name not in _LATER:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        module = _importlib.import_module(f"{__name__}.{_LATER[name]}")
        return globals().setdefault(name, module if _LATER[name] == name else getattr(module, name))

    def __dir__():
        return sorted({*globals(), *__all__})


__all__ = [
    "Choice",
    "Comparison",
    "Evaluations",
    "Explanation",
    "FitResult",
    "Integer",
    "Optimizer",
    "ParetoResult",
    "Permutation",
    "Program",
    "Real",
    "Result",
    "Status",
    "Subset",
    "TraceError",
    "Trial",
    "__version__",
    "compare",
    "curve_fit",
    "errors",
    "explain",
    "functions",
    "get_include",
    "get_library_dir",
    "info",
    "jit",
    "least_squares",
    "maximize",
    "minimize",
    "on_device",
    "pareto",
    "plot",
    "read_log",
    "scipy_method",
]
