"""What `import pyopso` adds to the import of NumPy."""

import os
import subprocess
import sys

from benchmarks.rounds import median_seconds
from benchmarks.targets import at_most

TIMED = """
import time
start = time.perf_counter()
import numpy
middle = time.perf_counter()
import pyopso
print(middle - start, time.perf_counter() - middle)
"""


def test_import_adds_under_20_ms(benchmark, tmp_path):
    # As in an installed package, the byte code is there already.
    env = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(tmp_path)}

    def seconds():
        printed = subprocess.check_output([sys.executable, "-c", TIMED], env=env)
        return [float(word) for word in printed.split()]

    seconds()
    rivals = {"numpy": lambda: seconds()[0], "pyopso": lambda: seconds()[1]}
    at_most(
        "import beyond NumPy's, ms",
        1e3 * median_seconds(benchmark, rivals, rounds=11)["pyopso"],
        20,
    )
