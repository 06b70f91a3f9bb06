"""Functions whose optimum is off the middle of the box, where a swarm finds it by symmetry."""

import numpy as np

from pyopso import functions

# The furthest that each variable's optimum moves. Schwefel's has deeper wells just outside.
REACH = {"sphere": 80, "rosenbrock": 10, "schwefel": 20, "rastrigin": 4, "schwefel_1_2": 80}


def shifted(name, dim, seed):
    offset = np.random.default_rng(seed).uniform(-REACH[name], REACH[name], dim)
    return getattr(functions, name).shifted(offset)
