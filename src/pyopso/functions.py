"""Test functions that run inside the compiled core.

Each can be called on a point or on a batch with one point in each row, and given to `minimize`.
"""

from pyopso._evaluate.builtin import Function as _Function
from pyopso._evaluate.builtin import Shekel as _Shekel

sphere = _Function("sphere")
schwefel_2_22 = _Function("schwefel_2_22")
schwefel_1_2 = _Function("schwefel_1_2")
schwefel_2_21 = _Function("schwefel_2_21")
rosenbrock = _Function("rosenbrock")
step = _Function("step")
schwefel_2_26 = _Function("schwefel_2_26")
schwefel = _Function("schwefel")
rastrigin = _Function("rastrigin")
ackley = _Function("ackley")
griewank = _Function("griewank")
penalized_1 = _Function("penalized_1")
penalized_2 = _Function("penalized_2")
foxholes = _Function("foxholes")
kowalik = _Function("kowalik")
six_hump_camel = _Function("six_hump_camel")
branin = _Function("branin")
shekel = _Shekel("shekel")
easom = _Function("easom")
himmelblau = _Function("himmelblau")
holder_table = _Function("holder_table")
wave = _Function("wave")

__all__ = [
    "ackley",
    "branin",
    "easom",
    "foxholes",
    "griewank",
    "himmelblau",
    "holder_table",
    "kowalik",
    "penalized_1",
    "penalized_2",
    "rastrigin",
    "rosenbrock",
    "schwefel",
    "schwefel_1_2",
    "schwefel_2_21",
    "schwefel_2_22",
    "schwefel_2_26",
    "shekel",
    "six_hump_camel",
    "sphere",
    "step",
    "wave",
]
