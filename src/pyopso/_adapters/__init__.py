"""pyopso inside SciPy, scikit-learn and Optuna."""
