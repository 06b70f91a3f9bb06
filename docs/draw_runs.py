"""Draws docs/images/runs.png: `python docs/draw_runs.py`."""

import io
import tempfile
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import pyopso
from pyopso import functions, plot

figure = Figure(figsize=(10, 3.8), layout="constrained")
left, right = figure.subplots(1, 2, width_ratios=(1, 1.2))

with tempfile.TemporaryDirectory() as folder:
    log = Path(folder, "runs.db")
    ring = {"topology": "ring", "particles": 60, "seed": 1, "maxiter": 25}
    pyopso.minimize(functions.himmelblau, log=log, log_points=True, **ring)
    # Playing the animation leaves its last frame on the axes.
    plot.animate(log, frames=2, ax=left).save(Path(folder, "swarm.gif"), writer="pillow")
    left.set_title("A ring of 60 on Himmelblau's function, iteration 25", loc="left", size=10)

ackley = functions.ackley.shifted(7.0)
searches = {
    "pso, global": {"topology": "global"},
    "pso, ring": {"topology": "ring"},
    "cooperative": {"method": "cooperative"},
    "adaptive": {"method": "adaptive"},
}
results = {
    label: [pyopso.minimize(ackley, dim=30, maxfev=60_000, seed=s, **options) for s in range(11)]
    for label, options in searches.items()
}
plot.convergence(results, ax=right)
right.set_title("Shifted Ackley in 30 variables: medians and quartiles", loc="left", size=10)

picture = io.BytesIO()
figure.savefig(picture, format="png", dpi=100)
target = Path(__file__).with_name("images") / "runs.png"
Image.open(picture).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(target)
