"""Draws docs/images/topologies.svg from what the particles of a real swarm do."""

from pathlib import Path

import numpy as np

import pyopso

PARTICLES = 20


def links(topology, start, **options):
    """links[i, j] says whether particle i moves towards particle j when j has the best value."""
    count = len(start)
    found = np.eye(count, dtype=bool)
    for leader in range(count):
        swarm = pyopso.Optimizer(
            [(-9, 9)] * start.shape[1],
            topology=topology,
            particles=count,
            x0=start,
            inertia=0,
            cognitive=0,
            social=1,
            draws="particle",
            seed=1,
            **options,
        )
        swarm.ask()
        swarm.tell(np.arange(count) != leader)
        step, way = swarm.ask() - start, start[leader] - start
        lengths = np.linalg.norm(step, axis=1) * np.linalg.norm(way, axis=1)
        found[:, leader] |= (step * way).sum(axis=1) > (1 - 1e-12) * lengths
    return found


def on_circle(count):
    angles = 2 * np.pi * np.arange(count) / count
    return np.column_stack([np.sin(angles), np.cos(angles)])


def places(topology, start):
    """Where to draw each particle so that the pattern shows."""
    ids = np.arange(PARTICLES)
    if topology == "knn":
        return start
    if topology == "wheel":
        return np.vstack([[0, 0], on_circle(PARTICLES - 1)])
    if topology == "cluster":
        return on_circle(4)[ids // 5] + 0.45 * on_circle(5)[ids % 5]
    if topology == "von_neumann":
        return np.column_stack([ids % 4, -0.75 * (ids // 4)])
    if topology == "pyramid":
        balls = [(a, b, c) for a in range(4) for b in range(a + 1) for c in range(b + 1)]
        return np.array(balls) @ np.array([[0.12, -1.0], [-0.75, -0.3], [1.3, 0.06]])
    return on_circle(PARTICLES)


def draw(axes, topology, start):
    options = {"neighbors": 5} if topology in ("circle", "random", "knn") else {}
    linked, at = links(topology, start, **options), places(topology, start)
    # Links longer than this would run through other particles, so they are bent.
    longest, bend = {"circle": (0.5, 0.7), "von_neumann": (2, 0.25)}.get(topology, (0, 0))
    for i, j in np.argwhere(linked):
        own = 7 in (i, j) and linked[7, i + j - 7]
        if i == j or (linked[j, i] and i > j):
            continue
        side = -1 if topology == "circle" and j - i > PARTICLES / 2 else 1
        curve = side * bend * (np.hypot(*(at[i] - at[j])) > longest)
        arrow = {
            "arrowstyle": "-" if linked[j, i] else "-|>",
            "color": "#d9480f" if own else "#8a94a0",
            "linewidth": 1.6 if own else 0.6,
            "shrinkA": 7,
            "shrinkB": 7,
            "connectionstyle": f"arc3,rad={curve}",
        }
        axes.annotate("", at[j], at[i], arrowprops=arrow, zorder=2 if own else 1)
    fills = np.where(np.arange(PARTICLES) == 7, "#d9480f", np.where(linked[7], "#ffd8a8", "white"))
    axes.scatter(*at.T, s=170, c=fills, edgecolors="#343a40", linewidths=0.8, zorder=3)
    for i, place in enumerate(at):
        axes.text(*place, str(i), ha="center", va="center_baseline", fontsize=7, zorder=4)
    axes.set(title=topology + (", neighbors=5" if options else ""), aspect="equal")
    axes.margins(0.08)
    axes.set_axis_off()


def figure():
    from matplotlib.figure import Figure

    rng = np.random.default_rng(4)
    start = np.indices((5, 4)).reshape(2, -1).T + rng.uniform(-0.35, 0.35, (PARTICLES, 2))
    sheet = Figure(figsize=(10, 10), layout="constrained")
    names = "global ring circle wheel cluster von_neumann pyramid random knn"
    for axes, topology in zip(sheet.subplots(3, 3).flat, names.split(), strict=True):
        draw(axes, topology, start)
    return sheet


if __name__ == "__main__":
    import matplotlib

    matplotlib.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "pyopso"})
    figure().savefig(Path(__file__).parent / "images/topologies.svg", metadata={"Date": None})
