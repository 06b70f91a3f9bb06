"""The results of the swarms whose bits are promised between releases.

`python -m mixes.released`, run in tests/ with a release, prints tests/pins/mixes.json.
"""

import hashlib
import json
import warnings

import numpy as np
from mixes.drawing import Mix

import pyopso


def is_promised(mix):
    """Leaves out a polish, and what release 0.2.0 got wrong."""
    exact = not (mix.options.get("polish") or mix.options.get("asynchronous"))
    arranged = any(variable.size > 1 for variable in mix.variables)
    faulty = (arranged and any(rule.kept for rule in mix.rules)) or (mix.outputs and mix.failure)
    faulty = faulty or (mix.options.get("groups") == "auto" and (mix.starts or mix.known))
    return mix.task in ("minimize", "maximize") and mix.is_swarm and exact and not faulty


def digest(mix):
    """Of every point that the search evaluated, in order."""
    evaluated = []

    def fun(point):
        evaluated.append(mix.numbers(point))
        return mix(point)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        nfev = mix.solve(fun, **mix.keywords()).nfev
    points = np.array(evaluated[len(evaluated) - nfev :], "<f8")
    return hashlib.sha256(points.tobytes()).hexdigest()[:12]


if __name__ == "__main__":
    digests = {}
    for mix in filter(is_promised, map(Mix, range(800))):
        try:
            digests[mix.seed] = digest(mix)
        except pyopso.errors.Error:
            continue
    print(json.dumps(digests, indent=0))
