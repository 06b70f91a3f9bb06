"""Runs on the ranks of an mpi4py communicator."""
