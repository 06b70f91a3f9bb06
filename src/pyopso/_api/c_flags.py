"""How a C compiler finds the header and the library inside this package."""

import os
import sys

from pyopso import _core


def _beside_core(folder: str) -> str:
    # In an editable install, only the compiled module lies beside the other built files.
    return os.path.join(os.path.dirname(os.path.abspath(_core.__file__)), folder)


def get_include() -> str:
    """The folder that holds `pyopso.h` and `pyopso_mpi.h`."""
    return _beside_core("include")


def get_library_dir() -> str:
    """The folder that holds the shared library `libpyopso`."""
    return _beside_core("lib")


def cflags() -> list[str]:
    return [f"-I{get_include()}".replace(os.sep, "/")]


def libs() -> list[str]:
    """With a run path, so that the program finds the library with no help from its environment."""
    folder = get_library_dir().replace(os.sep, "/")
    if sys.platform == "win32":  # It has no run path, so the folder must be on the PATH.
        return [f"-L{folder}", "-lpyopso"]
    return [f"-L{folder}", f"-Wl,-rpath,{folder}", "-lpyopso"]
