"""`SwarmSearchCV`, beside scikit-learn's own searches."""

import pickle
import warnings

import numpy as np
import pytest
from joblib import parallel_config
from scipy import stats
from sklearn import config_context
from sklearn.base import BaseEstimator, clone, is_classifier
from sklearn.datasets import make_classification
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, RandomizedSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler
from sklearn.svm import SVC

from pyopso import Choice, Integer, Real, Subset
from pyopso.errors import Error
from pyopso.sklearn import SwarmSearchCV

X, Y = make_classification(60, 5, random_state=0)
HALVES = [(np.arange(30), np.arange(30, 60))]
PLANE = {"a": Real(-5, 5), "b": Real(-5, 5)}


class Bowl(BaseEstimator):
    """Scores best at a = 1 and b = 2, and cannot be fitted if a is above `limit`."""

    def __init__(self, a=0, b=0, tag=None, limit=np.inf):
        self.a, self.b, self.tag, self.limit = a, b, tag, limit

    def fit(self, X, y=None, sample_weight=None):
        if self.a > self.limit:
            raise ArithmeticError("a is too large")
        self.weight_ = None if sample_weight is None else sum(sample_weight)
        return self

    def score(self, X, y=None, sample_weight=None):
        return -((self.a - 1) ** 2) - (self.b - 2) ** 2


def searched(space=PLANE, estimator=None, **keywords):
    keywords = {"n_iter": 20, "cv": HALVES, "random_state": 0} | keywords
    return SwarmSearchCV(estimator or Bowl(), space, **keywords).fit(X, Y)


def untimed(search):
    return {key: list(column) for key, column in search.cv_results_.items() if "_time" not in key}


def test_it_learns_from_the_scores():
    space = {"a": stats.uniform(-5, 10), "b": stats.loguniform(1e-3, 1e3)}
    random = RandomizedSearchCV(Bowl(), space, n_iter=40, cv=HALVES, random_state=0).fit(X, Y)
    assert searched(space, n_iter=40).best_score_ > random.best_score_ / 20


def test_a_pipeline_gets_the_results_of_a_grid_search_over_the_same_candidates():
    pipeline = make_pipeline(StandardScaler(), SVC())
    space = {"svc__C": Real(0.01, 100, log=True), "standardscaler": [MinMaxScaler(), "passthrough"]}
    keywords = {"scoring": ["accuracy", "f1"], "refit": "f1", "cv": 2, "return_train_score": True}
    search = searched(space, pipeline, n_iter=6, **keywords)
    grid = [{name: [one] for name, one in each.items()} for each in search.cv_results_["params"]]
    peer = GridSearchCV(pipeline, grid, **keywords).fit(X, Y)
    assert type(search.cv_results_) is dict
    assert list(search.cv_results_) == list(peer.cv_results_)
    assert untimed(search) == untimed(peer)
    assert {name for name in vars(peer) if name.endswith("_")} <= set(vars(search))
    assert (search.best_index_, search.score(X, Y)) == (peer.best_index_, peer.score(X, Y))
    assert is_classifier(search)
    assert not hasattr(space["standardscaler"][0], "scale_")
    assert pickle.loads(pickle.dumps(search)).predict(X).tolist() == peer.predict(X).tolist()


@pytest.mark.parametrize("concurrency", [None, 6])
def test_a_clone_on_other_jobs_gives_the_same_answer(concurrency):
    first = searched(concurrency=concurrency)
    second = clone(first).set_params(n_jobs=2)
    assert not hasattr(second, "cv_results_")
    with parallel_config("threading"):
        assert untimed(second.fit(X, Y)) == untimed(first)
    assert untimed(first.set_params(random_state=1).fit(X, Y)) != untimed(second)


def test_concurrency_is_the_size_of_a_batch(capsys):
    searched(concurrency=8, verbose=1)
    searched(concurrency=99, verbose=1)
    sizes = [int(line.split()[6]) for line in capsys.readouterr().out.splitlines()]
    assert sizes == [8, 8, 4, 20]


@pytest.mark.parametrize("cv", [KFold(2, shuffle=True), iter(HALVES)])
def test_all_candidates_see_the_same_splits(cv):
    search = searched(cv=cv, scoring=lambda model, X, y: X.sum())
    assert len(set(search.cv_results_["split0_test_score"])) == 1


@pytest.mark.parametrize("routing", [False, True])
def test_groups_and_weights_arrive(routing):
    with config_context(enable_metadata_routing=routing):
        model = Bowl()
        if routing:
            model.set_fit_request(sample_weight=True).set_score_request(sample_weight=False)
        search = SwarmSearchCV(model, PLANE, n_iter=5, cv=GroupKFold(2))
        search.fit(X, Y, groups=np.arange(60) % 4, sample_weight=np.full(60, 2))
    assert search.best_estimator_.weight_ == 120


SCORES = {"high": lambda model, X, y: model.a, "low": lambda model, X, y: -model.a}


@pytest.mark.parametrize(("refit", "end"), [("low", -5), (False, 5), (lambda results: 3, 5)])
@pytest.mark.parametrize("scoring", [SCORES, lambda m, X, y: {"high": m.a, "low": -m.a}])
def test_the_score_that_is_sought_is_that_of_refit_or_the_first(scoring, refit, end):
    search = searched(scoring=scoring, refit=refit, n_iter=12)
    assert end in search.cv_results_["param_a"]
    assert -end not in search.cv_results_["param_a"]
    assert hasattr(search, "best_estimator_") == bool(refit)


@pytest.mark.parametrize("scoring", [None, lambda m, X, y: {"score": m.score(X)}])
def test_failed_fits_are_kept_and_reported_once(scoring):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        search = searched(estimator=Bowl(limit=-2), scoring=scoring, refit="score", n_iter=24)
    failed = np.isnan(search.cv_results_["mean_test_score"])
    assert failed.tolist() == [one["a"] > -2 for one in search.cv_results_["params"]]
    assert len(failed) == 24
    assert [isinstance(one.message, FitFailedWarning) for one in caught] == [True, False]
    assert f"{failed.sum()} fits failed out of a total of 24" in str(caught[0].message)
    assert search.best_params_["a"] <= -2


def test_a_numeric_error_score_is_recorded_but_does_not_steer():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        usual, tempted = (
            searched(estimator=Bowl(limit=0), refit=False, error_score=e) for e in (np.nan, 99)
        )
    assert tempted.cv_results_["params"] == usual.cv_results_["params"]
    assert 99 in tempted.cv_results_["mean_test_score"]


def test_a_failed_scoring_does_not_steer_either():
    def scoring(model, X, y):
        return model.score(X) if model.a < 0 else 1 / 0

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        usual, tempted = (searched(scoring=scoring, error_score=e) for e in (np.nan, 0))
    assert tempted.cv_results_["params"] == usual.cv_results_["params"]


def test_a_batch_in_which_every_fit_fails_has_its_rows():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        keywords = {"error_score": -999, "return_train_score": True, "cv": 2}
        search = searched(estimator=Bowl(limit=-2), concurrency=1, **keywords)
        grid = [
            {name: [one] for name, one in each.items()} for each in search.cv_results_["params"]
        ]
        peer = GridSearchCV(Bowl(limit=-2), grid, **keywords).fit(X, Y)
    assert -999 in search.cv_results_["mean_test_score"]
    assert (untimed(search), search.best_index_) == (untimed(peer), peer.best_index_)


@pytest.mark.parametrize("given", [stats.uniform(0, 4), stats.expon(), stats.beta(0.005, 0.005)])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_end_of_a_continuous_distribution_is_never_tried(given, sign):
    tried = searched({"a": given}, scoring=lambda model, X, y: sign * model.a).cv_results_
    assert given.support()[0] < min(tried["param_a"]) <= max(tried["param_a"]) < given.support()[1]


def test_errors_are_raised_as_by_scikit_learn():
    with pytest.raises(ValueError, match=r"(?s)All the 20 fits failed.*a is too large"):
        searched(estimator=Bowl(limit=-9))
    with pytest.raises(ArithmeticError):
        searched(estimator=Bowl(limit=0), error_score="raise")
    with pytest.raises(ValueError, match="Invalid parameter 'c'"):
        searched({"c": Real(0, 1)})
    with pytest.raises(ValueError, match="'n_iter' parameter"):
        searched(n_iter=0)


class Dice:
    def rvs(self, random_state):
        return int(random_state.randint(1, 7))


@pytest.mark.parametrize(
    ("given", "kind", "holds"),
    [
        (Integer(3, 900), int, lambda v: 3 <= v <= 900),
        (Integer(1, 10**6, log=True), int, lambda v: 1 <= v <= 10**6),
        (Real(0, 1, step=0.25), float, lambda v: v % 0.25 == 0),
        (Subset(9, 3), np.ndarray, lambda v: len(set(v)) == 3),
        (range(0, 10**12, 5), int, lambda v: v % 5 == 0),
        (np.array([8.0, 1.0, 4.0]), np.float64, lambda v: v in (1, 4, 8)),
        (Choice([(5,), (5, 5)]), tuple, lambda v: set(v) == {5}),
        ([{0: 1}, {0: 2}], dict, lambda v: 0 in v),
        ("rbf", str, lambda v: v == "rbf"),
        (stats.randint(2, 5), int, lambda v: v in (2, 3, 4)),
        (stats.poisson(3), int, lambda v: 0 <= v <= 10),
        (stats.rv_discrete(values=([1, 50], [0.5, 0.5])), int, lambda v: v in (1, 50)),
        (stats.norm(100, 1), float, lambda v: 96 < v < 104),
        (stats.loguniform(1e-9, 1e-3), float, lambda v: 1e-9 <= v <= 1e-3),
        (Dice(), int, lambda v: 1 <= v <= 6),
    ],
)
def test_a_parameter_gets_only_the_values_that_it_was_given(given, kind, holds):
    tried = searched({"a": Real(0, 1), "tag": given}, n_iter=8).cv_results_["params"]
    assert [(type(one["tag"]), holds(one["tag"])) for one in tried] == [(kind, True)] * 8


def test_a_list_of_dicts_gives_each_candidate_the_parameters_of_one():
    search = searched([{"a": [0, 1, 3], "tag": ["x"]}, {"b": Real(-5, 5), "a": [1]}], n_iter=30)
    tried = search.cv_results_["params"]
    assert {tuple(one) for one in tried} == {("a", "tag"), ("a", "b")}
    assert len({str(one) for one in tried}) == 30
    assert search.cv_results_["param_b"].mask.tolist() == ["tag" in one for one in tried]
    assert search.best_score_ > -0.1


@pytest.mark.parametrize(
    "space",
    [
        {"a": [0, 1, 2], "b": [1, 2]},
        [{"a": [0, 1, 2], "b": [2]}, {"b": [0, 1]}, {}],
        {"a": Integer(0, 2), "b": stats.randint(1, 3), "tag": Real(1, 1)},
    ],
)
def test_a_small_space_is_tried_once(space):
    with pytest.warns(UserWarning, match="only 6 different"):
        search = searched(space)
    assert (len(search.cv_results_["params"]), search.best_score_) == (6, 0)
    assert len({str(one) for one in searched(space, n_iter=5).cv_results_["params"]}) == 5


@pytest.mark.parametrize(
    "given", [(1, 10), [], {1, 2}, Real(0, np.inf), stats.uniform(0, -1), stats.gamma, print]
)
def test_a_bad_space_is_refused_by_name(given):
    with pytest.raises(Error) as caught:
        searched({"b": [1], "a": given})
    assert (caught.value.option, caught.value.variable) == ("space", "a")


class Recorder:
    def __init__(self):
        self.ended = []

    def setup(self, estimator, context):
        pass

    teardown = on_fit_task_begin = setup

    def on_fit_task_end(self, estimator, context):
        self.ended.append(context.task_name)


@pytest.mark.skipif(not hasattr(SwarmSearchCV, "set_callbacks"), reason="needs scikit-learn 1.9")
def test_a_callback_sees_every_fit():
    recorder = Recorder()
    SwarmSearchCV(Bowl(), PLANE, n_iter=5, cv=2).set_callbacks(recorder).fit(X, Y)
    assert recorder.ended.count("candidate-split-evaluation") == 10
    assert recorder.ended[-3:] == ["search", "refit-with-best-params", "fit"]
