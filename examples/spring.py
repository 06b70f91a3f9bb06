"""A tension spring of least weight, from Arora, "Introduction to Optimum Design".

spring.toml names these functions. The best known weight is 0.012665.
"""


def weight(spring: dict[str, float]) -> float:
    return (spring["turns"] + 2) * spring["coil"] * spring["wire"] ** 2


def margins(spring: dict[str, float]) -> list[float]:
    """Deflection, shear stress and surge frequency. None may be negative."""
    wire, coil, turns = spring["wire"], spring["coil"], spring["turns"]
    stress = (4 * coil**2 - wire * coil) / (12566 * (coil * wire**3 - wire**4))
    return [
        coil**3 * turns / (71785 * wire**4) - 1,
        1 - stress - 1 / (5108 * wire**2),
        140.45 * wire / (coil**2 * turns) - 1,
    ]
