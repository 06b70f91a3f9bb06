"""Fast, parallel, reproducible particle swarm optimisation."""

from pyopso import functions, plot
from pyopso._core import info
from pyopso._core import version as __version__
from pyopso._device import on_device
from pyopso._flags import get_include, get_library_dir
from pyopso._minimize import maximize, minimize
from pyopso._optimizer import Optimizer
from pyopso._program import Program
from pyopso._result import Result, Status
from pyopso._variables import Choice, Integer, Real

__all__ = [
    "Choice",
    "Integer",
    "Optimizer",
    "Program",
    "Real",
    "Result",
    "Status",
    "__version__",
    "functions",
    "get_include",
    "get_library_dir",
    "info",
    "maximize",
    "minimize",
    "on_device",
    "plot",
]
