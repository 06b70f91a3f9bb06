"""Fast, parallel, reproducible particle swarm optimisation."""

import importlib as _importlib
import typing as _typing

from pyopso._base import affinity as _affinity  # noqa: F401  (It loads the core, so it is first.)

# isort: split
from pyopso import errors, functions, plot
from pyopso._adapters.scipy_method import scipy_method
from pyopso._api.c_flags import get_include, get_library_dir
from pyopso._api.fits import curve_fit, least_squares
from pyopso._api.minimize import maximize, minimize
from pyopso._api.optimizer import Optimizer
from pyopso._api.pareto import pareto
from pyopso._base import moved as _moved  # noqa: F401
from pyopso._comparing.compare import compare
from pyopso._comparing.comparison import Comparison
from pyopso._core import info
from pyopso._core import version as __version__
from pyopso._evaluate.device import on_device
from pyopso._jit.function import jit
from pyopso._log.tables import read_log
from pyopso._problem.variables import Choice, Integer, Permutation, Real, Subset
from pyopso._programs.program import Program
from pyopso._results.front import ParetoResult
from pyopso._results.result import Result, Status
from pyopso._results.table import Evaluations
from pyopso._results.trial import Trial
from pyopso.errors import TraceError

__all__ = [
    "Choice",
    "Comparison",
    "Evaluations",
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

if not _typing.TYPE_CHECKING:  # A type checker would otherwise accept any misspelt name.

    def __getattr__(name):
        """These two import their libraries, so they are loaded only when they are used."""
        if name in ("optuna", "sklearn"):
            return _importlib.import_module(f"{__name__}.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
