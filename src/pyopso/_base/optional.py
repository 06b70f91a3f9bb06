"""Libraries that pyopso does not require."""

import importlib
import sys
from typing import Any


def is_instance(value: object, module: str, name: str) -> bool:
    """`isinstance` for a class whose module need not be installed or loaded."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def needed(module: str, purpose: str) -> Any:
    """Imports it, or says what to install."""
    package = module.partition(".")[0]
    try:
        importlib.import_module(package)
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(f"{purpose} needs {package}: pip install {package}") from error
