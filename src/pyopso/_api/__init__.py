"""The public functions and `Optimizer`."""
