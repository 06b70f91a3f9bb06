"""Fits and gradients on ranks."""

from fits import BOX, jacobian, residuals
from mpi.problems import same_as_alone

import pyopso


def check_fits_and_gradients_have_the_bits_of_one_process(comm):
    for options in ({}, {"jac": jacobian}, {"method": "pso"}, {"concurrency": 4}):
        same_as_alone(comm, residuals, BOX, pyopso.least_squares, maxfev=600, **options)
    for placement in ({}, {"schedule": "dynamic"}):
        same_as_alone(comm, lambda x: (x @ x, 2 * x), jac=True, maxfev=300, placement=placement)


def check_intervals_are_those_of_one_process(comm):
    options = {"intervals": 0.9, "seed": 1, "concurrency": "batch", "maxfev": 300, "maxtime": 30}
    alone = pyopso.least_squares(residuals, BOX, **options)
    for placement in ({}, {"schedule": "dynamic"}):
        together = pyopso.least_squares(residuals, BOX, comm=comm, **placement, **options)
        assert together.intervals.tolist() == alone.intervals.tolist()
