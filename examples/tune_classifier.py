"""Tunes a support vector classifier of handwritten digits. Needs scikit-learn.

The names of the variables are the classifier's own keywords, so a point is its settings.
"""

import argparse

from sklearn.datasets import load_digits
from sklearn.model_selection import cross_val_score, train_test_split
from sklearn.svm import SVC

import pyopso

SPACE = {
    "kernel": pyopso.Choice(["rbf", "poly", "sigmoid"]),
    "C": pyopso.Real(1e-2, 1e3, log=True),
    "gamma": pyopso.Real(1e-6, 1e-1, log=True),
    "degree": pyopso.Integer(2, 5),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("evaluations", type=int, nargs="?", default=150)
    evaluations = parser.parse_args().evaluations

    images, unseen_images, digits, unseen_digits = train_test_split(
        *load_digits(return_X_y=True), test_size=0.5, random_state=0
    )

    def accuracy(settings: dict[str, object]) -> float:
        return cross_val_score(SVC(**settings), images, digits, cv=3).mean()

    result = pyopso.maximize(accuracy, SPACE, maxfev=evaluations, seed=1)
    print(result.x)
    for label, settings in (("default", {}), ("tuned", result.x)):
        unseen = SVC(**settings).fit(images, digits).score(unseen_images, unseen_digits)
        print(
            f"{label:>7}: cross-validated {accuracy(settings):.4f}, on unseen digits {unseen:.4f}"
        )
