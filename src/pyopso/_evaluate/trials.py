"""An engine's evaluations one at a time, in any order."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from pyopso._core import Engine
from pyopso._evaluate.evaluations import Evaluations
from pyopso._evaluate.objective import with_needs
from pyopso._evaluate.telling import columns_of

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from pyopso._base.types import Floats


def suggest(engine: Engine, differentiable: bool, most: int) -> tuple[NDArray[np.int64], Floats]:
    """The ids and rows of up to so many trials; fewer, or none, if the search must wait."""
    ids, rows = engine.suggest(most)
    return ids, with_needs(engine, rows) if differentiable else rows


def observe(engine: Engine, ids: Any, evaluations: Evaluations) -> None:
    """Rows that are still pending are passed over. If an id is refused, none is taken."""
    engine.observe(ids, columns_of(engine, evaluations))
