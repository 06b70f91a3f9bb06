"""Draws a problem and its options at random.

`tests/pins/mixes.json` has release 0.2.0's results for some draws. So a draw uses nothing but
`random.Random` and exactly rounded arithmetic, and a new feature is drawn last, from `later`.
"""

import math
import random
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

import pyopso

LABELS = ("oak", "ash", "elm", "fir")
SWARMS = (
    {"method": "pso"},
    {"method": "pso", "particles": 7, "boundary": "reflect", "inertia": (0.9, 0.4)},
    {"topology": "ring", "particles": 9, "boundary": "wrap", "draws": "particle"},
    {"topology": "knn", "neighbors": 3, "particles": 11, "social_memory": True},
    {"topology": "random", "particles": 10, "max_velocity": 0.2, "init": "uniform"},
    {"islands": 2, "particles": 12, "sync_every": 3, "boundary": "random"},
    {"method": "cooperative"},
    {"groups": "auto"},
    {"method": "fips", "particles": 8},
    {"method": "clpso", "particles": 8},
    {"method": "spso2011", "particles": 8},
)


class BrokenError(Exception):
    """What the simulator raises where it does not work."""


@dataclass(frozen=True)
class Variable:
    kind: str
    low: float = 0
    high: float = 0
    size: int = 1

    @classmethod
    def draw(cls, rng, kinds):
        kind, low = rng.choice(kinds), rng.choice((-5, -1, 0, 2))
        return {
            "real": cls(kind, low, low + rng.choice((0, 1e-3, 1, 4, 4, 10, 10, 10))),
            "integer": cls(kind, low, low + rng.choice((1, 3, 20))),
            "step": cls(kind, low, low + 2),
            "log": cls(kind, 1e-3, 10),
            "label": cls(kind, 0, len(LABELS) - 1),
            "permutation": cls(kind, 0, 3, 4),
            "subset": cls(kind, 0, 6, 3),
        }[kind]

    def declared(self):
        return {
            "real": lambda: (self.low, self.high),
            "integer": lambda: pyopso.Integer(self.low, self.high),
            "step": lambda: pyopso.Real(self.low, self.high, step=0.25),
            "log": lambda: pyopso.Real(self.low, self.high, log=True),
            "label": lambda: pyopso.Choice(LABELS),
            "permutation": lambda: pyopso.Permutation(self.size),
            "subset": lambda: pyopso.Subset(self.high + 1, self.size),
        }[self.kind]()

    def sample(self, rng):
        if self.kind in ("permutation", "subset"):
            items = rng.sample(range(self.high + 1), self.size)
            return sorted(items) if self.kind == "subset" else items
        if self.kind in ("integer", "label"):
            return [rng.randint(self.low, self.high)]
        return [min(self.low + (self.high - self.low) * rng.randint(1, 8) / 8, self.high)]

    def holds(self, numbers):
        if not all(self.low <= number <= self.high for number in numbers):
            return False
        if self.kind in ("real", "log"):
            return True
        whole = all(number % (0.25 if self.kind == "step" else 1) == 0 for number in numbers)
        rising = self.kind != "subset" or numbers == sorted(numbers)
        return whole and rising and len(set(numbers)) == self.size


@dataclass(frozen=True)
class Rule:
    """A constraint, which the anchor meets unless it is impossible."""

    form: str
    row: tuple
    low: float
    high: float
    kept: bool

    def __call__(self, numbers):
        terms = numbers if self.form == "linear" else [x * x for x in numbers]
        return math.fsum(a * x for a, x in zip(self.row, terms, strict=True))

    def excess(self, numbers):
        return max(self.low - self(numbers), self(numbers) - self.high, 0)


@dataclass
class Mix:
    seed: int
    #: One of minimize, maximize, gradient, fit and pareto.
    task: str = ""
    #: One of plain, listed and named.
    form: str = ""
    variables: list = field(default_factory=list)
    anchor: list = field(default_factory=list)
    rules: list = field(default_factory=list)
    #: What happens where the function does not work, and in what share of the space.
    failure: str = ""
    failing: float = 0.0
    stepped: bool = False
    starts: list = field(default_factory=list)
    known: list = field(default_factory=list)
    options: dict = field(default_factory=dict)

    def __post_init__(self):
        rng = random.Random(self.seed)
        self.task = rng.choice(("minimize",) * 5 + ("maximize", "gradient", "fit", "pareto") * 2)
        self._draw_space(rng)
        self._draw_search(rng)
        for _ in range(0 if self._cooperates() else rng.choice((0, 0, 1, 1, 2))):
            self.rules.append(self._draw_rule(rng))
        self.failure = rng.choice(("", "", "", "nan", "inf", "raise", "raise", "nan output"))
        self.failing = rng.choice((0.2, 0.2, 0.5, 0.9, 1.0)) if self.failure else 0.0
        self.stepped = self.task != "gradient" and rng.random() < 0.15
        self.starts = [self.sample(rng) for _ in range(rng.choice((0, 0, 0, 1, 2)))]
        self.known = [self.sample(rng) for _ in range(rng.choice((0, 0, 0, 0, 1, 6)))]
        later = random.Random(f"later {self.seed}")
        if not self.is_swarm and later.random() < 0.3:
            local = {"method": "local"} if self.starts and self.task != "pareto" else {}
            tight = {"constraint_tol": 1e-9} if self.rules else {}
            more = ({"init": "uniform"}, {"patience": 2}, local, local, tight)
            self.options |= later.choice(more)

    @property
    def is_swarm(self):
        return any(search.items() <= self.options.items() for search in SWARMS)

    def _cooperates(self):
        return self.options.get("method") == "cooperative" or "groups" in self.options

    def _draw_space(self, rng):
        self.form = rng.choice(("plain", "plain", "listed", "named"))
        kinds = ["real"] * 4
        if rng.random() < (0.2 if self.task in ("fit", "gradient") else 0.6):
            kinds = ["real"] * rng.choice((0, 3)) + ["integer"]
            kinds += ["step", "log", "permutation", "subset"] * (self.form != "plain")
            kinds += ["label"] * (self.form == "named")
        self.variables = [Variable.draw(rng, kinds) for _ in range(rng.choice((1, 2, 2, 3, 3, 5)))]
        if self.form == "listed" and len(self.variables) == 1:
            self.variables.append(Variable("real", 0, 1))
        self.anchor = self.sample(rng)

    def _draw_search(self, rng):
        options = self.options
        swarms = self.task != "pareto" and rng.random() < 0.45
        if swarms:
            options |= rng.choice(SWARMS)
        elif self.task != "pareto":
            options |= rng.choice(({}, {}, {"method": "adaptive"}, {"particles": 10}))
        scalar = self.task in ("minimize", "maximize")
        if scalar and rng.random() < 0.25:
            options["polish"] = swarms
        elif scalar and not swarms and rng.random() < 0.25:
            options |= rng.choice(({"noise": True}, {"minima": 2}))
        if not self._cooperates() and "islands" not in options and rng.random() < 0.35:
            options["concurrency"] = rng.choice((1, 3, 8))
            options["asynchronous"] = rng.random() < 0.2
        options["seed"] = self.seed
        options["maxfev"] = rng.choice((1, 2, 7, 19, 33, 60, 150, 400))
        if self.task != "pareto" and rng.random() < 0.3:
            target = (-1 if self.task == "maximize" else 1) * rng.choice((0.5, 3.0))
            options |= rng.choice(({"target": target}, {"patience": 3}, {"maxiter": 4}))

    def _draw_rule(self, rng):
        form = rng.choice(("linear", "square", "output"))
        if form == "output" and self.task == "fit":
            form = "square"
        row = tuple(rng.choice((-1, 0, 1, 1, 2)) for _ in self.anchor)
        row = row if any(row) else (1,) * len(row)
        at = Rule(form, row, 0, 0, False)(self.anchor)
        limits = ((-math.inf, at + 1),) * 3 + ((at, at + 2), (at, at), (1e6, math.inf))
        low, high = rng.choice(limits)
        return Rule(form, row, low, high, form != "output" and low < 1e6 and rng.random() < 0.45)

    def sample(self, rng):
        return [number for variable in self.variables for number in variable.sample(rng)]

    def parts(self, numbers):
        rest = iter(numbers)
        return [(one, [next(rest) for _ in range(one.size)]) for one in self.variables]

    def point(self, numbers):
        """Those numbers as the function is given them."""
        if self.form != "named":
            return np.array(numbers, float)
        return {
            f"v{k}": LABELS[part[0]] if one.kind == "label" else part[0] if one.size == 1 else part
            for k, (one, part) in enumerate(self.parts(numbers))
        }

    def numbers(self, point):
        if self.form != "named":
            return np.ravel(point).astype(float).tolist()
        parts = (LABELS.index(one) if isinstance(one, str) else one for one in point.values())
        return np.hstack(list(parts)).astype(float).tolist()

    def fails(self, numbers):
        return (math.fsum(numbers) * 0.37 + 0.3) % 1 < self.failing

    def residuals(self, numbers):
        gaps = [x - 0.75 * a - 0.125 for x, a in zip(numbers, self.anchor, strict=True)]
        return [*gaps, 0.25 * gaps[0] * gaps[-1], 0.5]

    def value(self, numbers):
        """What is minimised, where the function works."""
        total = math.fsum(r * r for r in self.residuals(numbers))
        return math.floor(total) if self.stepped and self.task != "fit" else total

    def gradient(self, point):
        numbers = self.numbers(point)
        *gaps, cross, _ = self.residuals(numbers)
        slopes = [2 * gap for gap in gaps]
        slopes[0] += 0.5 * cross * gaps[-1]
        slopes[-1] += 0.5 * cross * gaps[0]
        return np.array(slopes)

    @property
    def outputs(self):
        return {f"g{k}": rule for k, rule in enumerate(self.rules) if rule.form == "output"}

    def __call__(self, point):
        numbers = self.numbers(point)
        failure = self.failure if self.fails(numbers) else ""
        if failure == "raise":
            raise BrokenError("no mesh")
        outputs = {name: rule(numbers) for name, rule in self.outputs.items()}
        value = self.value(numbers)
        if failure == "nan output" and outputs:
            outputs = dict.fromkeys(outputs, math.nan)
        elif failure:
            value = math.inf if failure == "inf" else math.nan
        if self.task == "fit":
            return np.array(self.residuals(numbers)) + (value if failure else 0)
        if self.task == "pareto":
            other = math.fsum(abs(x - 1) for x in numbers)
            return {"f": value, "h": other, **outputs} if outputs else (value, other)
        value = -value if self.task == "maximize" else value
        return {"f": value, **outputs} if outputs else value

    def _constraint(self, rule):
        if rule.form == "linear" and self.form == "plain":
            return LinearConstraint(rule.row, rule.low, rule.high, keep_feasible=rule.kept)
        return NonlinearConstraint(
            lambda point: rule(self.numbers(point)), rule.low, rule.high, keep_feasible=rule.kept
        )

    def _known(self):
        rows = [numbers for numbers in self.known if not self.fails(numbers)]
        points = [self.point(numbers) for numbers in rows]
        values = [self.value(x) for x in rows] if self.task == "fit" else list(map(self, points))
        return (points, values) if points else None

    def keywords(self):
        """All but the function, for `self.solve`."""
        declared = [variable.declared() for variable in self.variables]
        keywords = {"bounds": declared, **self.options}
        if self.form == "named":
            keywords["bounds"] = {f"v{k}": kind for k, kind in enumerate(declared)}
        elif self.form == "plain":
            keywords["bounds"] = [(one.low, one.high) for one in self.variables]
            flags = [one.kind == "integer" for one in self.variables]
            keywords["integrality"] = flags if any(flags) else None
        if self.outputs:
            keywords |= {"objectives": ["f", "h"]} if self.task == "pareto" else {"objective": "f"}
            keywords["output_bounds"] = {k: (r.low, r.high) for k, r in self.outputs.items()}
        keywords |= {
            "constraints": [self._constraint(r) for r in self.rules if r.form != "output"] or None,
            "on_error": "skip" if self.failure == "raise" else None,
            "jac": self.gradient if self.task == "gradient" else None,
            "x0": [self.point(numbers) for numbers in self.starts] or None,
            "known": self._known(),
        }
        return {name: value for name, value in keywords.items() if value is not None}

    @property
    def solve(self):
        ways = {"maximize": pyopso.maximize, "fit": pyopso.least_squares, "pareto": pyopso.pareto}
        return ways.get(self.task, pyopso.minimize)
