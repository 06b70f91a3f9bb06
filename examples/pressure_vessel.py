"""Designs the cheapest pressure vessel, with plates that come in sixteenths of an inch.

Yang, Huyck, Karamanoglu and Khan prove the optimum in "True global optimality of the pressure
vessel design problem".
"""

import math

import pyopso

OPTIMUM = 6059.714335
PLATE = 1 / 16
BOUNDS = {
    "shell": pyopso.Integer(1, 99),
    "head": pyopso.Integer(1, 99),
    "radius": (10, 200),
    "length": (10, 200),
}


def cost(vessel: dict[str, float]) -> float:
    shell, head = PLATE * vessel["shell"], PLATE * vessel["head"]
    radius, length = vessel["radius"], vessel["length"]
    material = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    welding = 3.1661 * shell**2 * length + 19.84 * shell**2 * radius
    return material + welding


def margins(vessel: dict[str, float]) -> list[float]:
    """Spare thickness of the shell and the heads, and spare volume. None may be negative."""
    radius = vessel["radius"]
    volume = math.pi * radius**2 * (vessel["length"] + 4 / 3 * radius)
    return [
        PLATE * vessel["shell"] - 0.0193 * radius,
        PLATE * vessel["head"] - 0.00954 * radius,
        volume - 1_296_000,
    ]


# The default tolerance would allow plates 1e-8 too thin, at a cost just below the optimum.
rules = {"type": "ineq", "fun": margins}
result = pyopso.minimize(cost, BOUNDS, constraints=rules, constraint_tol=0, maxfev=8000, seed=1)
print("shell {shell}, head {head}, radius {radius:.2f}, length {length:.2f}".format(**result.x))
print(f"feasible: {result.success}, cost {result.fun:.6f}; the optimum is {OPTIMUM}")
