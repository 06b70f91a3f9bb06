"""`SwarmSampler`, in real studies."""

import math
import pickle
import threading

import optuna
import pytest
from optuna.trial import TrialState

from pyopso.errors import Error
from pyopso.optuna import SwarmSampler

optuna.logging.set_verbosity(optuna.logging.ERROR)
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def bowl(trial):
    """Random search gets under 0.01 in one of 240,000 trials."""
    return sum((trial.suggest_float(name, -5, 5) - 1) ** 2 for name in "xyz")


def studied(objective=bowl, trials=40, seed=1, run=(), **keywords):
    study = optuna.create_study(sampler=SwarmSampler(seed), **keywords)
    study.optimize(objective, trials, **dict(run))
    return study


def points(study):
    return [tuple(trial.params.values()) for trial in study.trials]


def test_a_seed_repeats_a_study_in_either_direction():
    least = studied()
    greatest = studied(lambda trial: -bowl(trial), direction="maximize")
    assert least.best_value < 1e-3
    assert points(least) == points(greatest) != points(studied(seed=2))


def test_every_kind_of_parameter_is_searched():
    def objective(trial):
        trial.suggest_int("fixed", 3, 3)
        return (
            math.log10(trial.suggest_float("rate", 1e-8, 1, log=True) / 1e-5) ** 2
            + (trial.suggest_float("share", 0.1, 0.7, step=0.1) - 0.7) ** 2
            + (trial.suggest_int("batch", 8, 128, step=8) / 8 - 5) ** 2
            + math.log2(trial.suggest_int("units", 1, 4096, log=True) / 4) ** 2
            + (trial.suggest_categorical("kind", ["a", None, 2.5, True]) is not None)
        )

    study = studied(objective, 100)
    assert study.best_value < 0.3
    assert {type(trial.params["units"]) for trial in study.trials} == {int}
    for trial in study.trials:
        optuna.trial.create_trial(params=trial.params, distributions=trial.distributions, value=0)


def test_parameters_that_only_some_trials_have_are_searched():
    def objective(trial):
        if trial.suggest_categorical("model", ["line", "bowl"]) == "line":
            return 20 + trial.suggest_float("slope", 0, 1)
        return bowl(trial)

    assert studied(objective, 80).best_value < 0.01


def test_a_range_that_depends_on_another_parameter_is_searched():
    def objective(trial):
        outer = trial.suggest_float("outer", 1, 9)
        inner = trial.suggest_float("inner", 0, outer)
        assert 0 <= inner <= outer
        return (outer - 6) ** 2 + (inner - 2) ** 2

    assert studied(objective, 50).best_value < 1e-3


def test_a_range_beyond_pyopso_s_own_limits_is_searched():
    study = studied(lambda trial: (trial.suggest_int("n", 0, 2**63 - 1) / 1e18 - 2) ** 2, 20)
    assert study.best_value < 1e-3


def test_failed_trials_are_avoided():
    def objective(trial):
        value = bowl(trial)
        if trial.number == 0 or trial.params["x"] < 0:
            raise ArithmeticError
        return math.inf if trial.params["y"] > 3 else value

    study = studied(objective, 60, run={"catch": ArithmeticError})
    assert study.best_value < 0.01
    assert 1 < len(study.get_trials(states=[TrialState.FAIL])) < 25


@pytest.mark.parametrize("pruner", [optuna.pruners.MedianPruner, optuna.pruners.HyperbandPruner])
def test_a_study_with_a_pruner_converges(pruner):
    def objective(trial):
        value = bowl(trial)
        for step in range(1, 10):
            trial.report(value + 9 / step - 1, step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return value

    study = studied(objective, 70, pruner=pruner(), study_name="pruned")
    assert study.get_trials(states=[TrialState.PRUNED])
    assert study.best_value < 0.05


def test_an_early_report_that_looks_good_does_not_attract_the_search():
    def objective(trial):
        value = bowl(trial)
        if trial.params["x"] < -1:
            trial.report(-100 - value, 0)
            raise optuna.TrialPruned
        return value

    assert studied(objective, 60).best_value < 0.01


def test_enqueued_trials_are_run_and_learnt_from():
    def needle(trial):
        return min(bowl(trial), 0.5)

    study = studied(needle, 12)
    assert study.best_value == 0.5
    study.enqueue_trial({"x": 1.2, "y": 0.8, "z": 1.1})
    study.enqueue_trial({"x": -4.0})
    study.optimize(needle, 70)
    assert (points(study)[12], points(study)[13][0]) == ((1.2, 0.8, 1.1), -4)
    assert study.best_value < study.trials[12].value / 2


def test_a_result_is_not_credited_to_a_point_that_was_overridden():
    study = studied(trials=8)
    for _ in range(15):
        study.enqueue_trial({"x": 1.0})
        study.optimize(bowl, 2)
    assert min(trial.value for trial in study.trials[9::2]) < 0.01


def test_threads_run_different_trials_at_once():
    together = threading.Barrier(4, timeout=60)

    def objective(trial):
        value = bowl(trial)
        together.wait()
        return value

    study = studied(objective, 80, run={"n_jobs": 4})
    assert len(set(points(study))) == 80
    assert study.best_value < 0.5  # The threads' order is not repeatable.


def test_trials_may_be_told_in_any_order_or_never():
    study = studied(trials=3)
    for size in (2, 10, 25, 10, 10, 10, 10):
        trials = [study.ask() for _ in range(size)]
        values = [bowl(trial) for trial in trials]
        for trial, value in list(zip(trials, values, strict=True))[:0:-1]:
            study.tell(trial, value)
    assert len(set(points(study))) == 80
    assert study.best_value < 0.01


def test_samplers_with_one_seed_share_a_study_as_processes_do():
    storage = optuna.storages.InMemoryStorage()
    name = optuna.create_study(storage=storage).study_name
    studies = [
        optuna.load_study(study_name=name, storage=storage, sampler=SwarmSampler(1))
        for _ in range(4)
    ]
    for _ in range(15):
        trials = [study.ask() for study in studies]
        for study, trial, value in zip(studies, trials, [*map(bowl, trials)], strict=True):
            study.tell(trial, value)
    assert len(set(points(studies[0]))) == 60
    assert studies[0].best_value < 0.01


def test_a_study_that_is_loaded_again_goes_on_from_its_trials(tmp_path):
    def opened():
        file = optuna.storages.journal.JournalFileBackend(str(tmp_path / "study.log"))
        storage = optuna.storages.JournalStorage(file)
        keywords = {"study_name": "s", "storage": storage, "load_if_exists": True}
        return optuna.create_study(sampler=SwarmSampler(1), **keywords)

    opened().add_trials(studied(trials=25).trials)
    opened().optimize(bowl, 5)
    study = opened()
    assert len(set(points(study))) == 30
    # Half of all random trials are above 25.
    assert sorted(trial.value for trial in study.trials[25:])[3] < 5


def test_a_pickled_study_goes_on_as_if_unbroken():
    study = pickle.loads(pickle.dumps(studied(trials=15)))
    study.optimize(bowl, 25)
    assert points(study) == points(studied())


@pytest.mark.parametrize(("low", "high"), [(-50, 50), (20, 30)])
def test_an_edited_range_is_followed(low, high):
    def objective(trial, low=low, high=high):
        return (trial.suggest_float("x", low, high) - 25) ** 2

    study = studied(lambda trial: objective(trial, 0, 1), 10)
    study.optimize(objective, 20)
    assert study.best_value < 1e-4


def test_one_sampler_serves_several_studies():
    sampler = SwarmSampler(1)
    for name, sign in (("a", 1), ("b", -1), ("a", -1)):
        direction = "minimize" if sign > 0 else "maximize"
        study = optuna.create_study(sampler=sampler, study_name=name, direction=direction)
        study.optimize(lambda trial, sign=sign: sign * bowl(trial), 12)
        assert points(study) == points(studied(trials=12))


def test_a_small_space_is_covered_and_the_study_goes_on():
    study = studied(lambda trial: trial.suggest_int("n", 0, 3) * trial.suggest_int("m", 1, 3), 30)
    assert (len(set(points(study)[:12])), len(study.trials)) == (12, 30)


@pytest.mark.parametrize("seed", [1, 2])
def test_parameters_that_a_branch_never_asks_for_do_not_hide_its_repeats(seed):
    def objective(trial):
        if trial.suggest_categorical("model", ["tree", "net"]) == "tree":
            return trial.suggest_int("depth", 1, 8)
        return 20 + bowl(trial)

    study = optuna.create_study(sampler=SwarmSampler(seed))
    study.optimize(objective, 60)
    tried = [str(trial.params) for trial in study.trials]
    assert (study.best_value, max(map(tried.count, tried)) <= 8) == (1, True)


@pytest.mark.parametrize(("low", "high"), [(1e10, 1e10 + 1e-5), (0.1, 0.1 + 1e-16), (1, 1 + 1e-9)])
@pytest.mark.parametrize("log", [False, True])
def test_a_range_of_a_few_floats_is_searched(low, high, log):
    study = studied(lambda trial: trial.suggest_float("t", low, high, log=log) + bowl(trial), 8)
    assert all(low <= trial.params["t"] <= high for trial in study.trials)


def test_a_study_may_outlast_n_trials():
    study = optuna.create_study(sampler=SwarmSampler(1, n_trials=5))
    study.optimize(bowl, 45)
    assert study.best_value < 0.01


@pytest.mark.skipif(not hasattr(optuna.Trial, "set_constraint"), reason="needs Optuna 5")
def test_constraints_are_kept():
    def objective(trial):
        value = bowl(trial)
        trial.set_constraint("x", trial.params["x"])
        return value

    assert studied(objective, 100).best_value == pytest.approx(1, abs=0.2)


def trade_off(trial):
    """The first is to be minimised and the second maximised. On the front, they are equal."""
    x = trial.suggest_float("x", 0, 1)
    gap = abs(trial.suggest_float("y", -5, 5) - 1) + abs(
        trial.suggest_int("n", 1, 99, log=True) - 7
    )
    if x > 0.9:
        raise ArithmeticError
    return x + gap, x - gap


def test_several_objectives_give_a_spread_front_from_which_a_new_sampler_goes_on():
    study = optuna.create_study(sampler=SwarmSampler(1), directions=["minimize", "maximize"])
    study.enqueue_trial({"x": 1.0})
    study.optimize(trade_off, 1, catch=ArithmeticError)
    for _ in range(100):
        trials = [study.ask() for _ in range(3)]
        for trial in trials:
            trial.suggest_float("x", 0, 1)
        for trial in reversed(trials):
            try:
                study.tell(trial, trade_off(trial))
            except ArithmeticError:
                study.tell(trial, state=TrialState.FAIL)
    # Random search seldom gets one trial this near the front.
    near = [one.values[0] for one in study.best_trials if one.values[0] - one.values[1] < 0.5]
    assert len(near) >= 8
    assert max(near) - min(near) > 0.5
    for _ in range(20):
        study.sampler = SwarmSampler(1)
        study.optimize(trade_off, 1, catch=ArithmeticError)
    # One random trial in four has a y as close as this.
    assert sum(abs(one.params["y"] - 1) < 1.25 for one in study.trials[-20:]) >= 12


@pytest.mark.parametrize("keywords", [{"seed": -1}, {"seed": 0.5}, {"n_trials": 0}])
def test_bad_arguments_are_refused_by_name(keywords):
    with pytest.raises(Error) as caught:
        SwarmSampler(**keywords)
    assert caught.value.option in keywords
