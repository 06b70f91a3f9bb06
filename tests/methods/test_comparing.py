"""Comparing settings, in one call and one command."""

import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from commands import cli_fixture, saved, strict_json  # noqa: F401
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from support import bits

from pyopso import compare, errors, maximize, minimize
from pyopso._comparing import rank_tests
from pyopso.functions import ackley, rastrigin, sphere

BOX = [(-5, 5)] * 3
SMALL = {"method": "pso", "maxfev": 300, "workers": 1}


@pytest.mark.parametrize("shape", [(2, 3), (5, 4), (16, 7), (300, 40)])
def test_the_rank_tests_equal_their_textbook_formulas(shape):
    n, k = shape
    table = np.random.default_rng(1).normal(size=shape) + np.linspace(0, 1, k)
    tied = np.round(table)
    assert_allclose(rank_tests.friedman(tied), stats.friedmanchisquare(*tied.T), rtol=1e-9)

    r = stats.rankdata(table - table.mean(axis=1, keepdims=True)).reshape(shape)
    above = (k - 1) * (np.sum(r.sum(axis=0) ** 2) - k * n**2 / 4 * (k * n + 1) ** 2)
    t = above / (k * n * (k * n + 1) * (2 * k * n + 1) / 6 - np.sum(r.sum(axis=1) ** 2) / k)
    assert_allclose(rank_tests.aligned_ranks(table), (t, stats.chi2.sf(t, k - 1)), rtol=1e-9)

    s = stats.rankdata(np.ptp(table, axis=1))[:, None] * (
        stats.rankdata(table, axis=1) - (k + 1) / 2
    )
    a = n * (n + 1) * (2 * n + 1) * k * (k + 1) * (k - 1) / 72
    b = np.sum(s.sum(axis=0) ** 2) / n
    f = (n - 1) * b / (a - b)
    assert_allclose(
        rank_tests.quade(table), (f, stats.f.sf(f, k - 1, (n - 1) * (k - 1))), rtol=1e-8
    )


def test_holms_correction_multiplies_the_smallest_p_most():
    z = np.array([1, 2]) / np.sqrt(12 / 48)
    expected = [2 * stats.norm.sf(z[0]), np.nan, 2 * 2 * stats.norm.sf(z[1])]
    assert_allclose(rank_tests.against_best(np.tile([2.0, 1.0, 3.0], (8, 1))), expected)


def test_ties_and_single_rows_claim_no_difference():
    assert {test.pvalue for test in rank_tests.rank_tests(np.ones((4, 3))).values()} == {1}
    assert np.isnan(list(rank_tests.rank_tests(np.array([[1.0, 2.0]])).values())).all()
    assert rank_tests.quade(np.tile([1.0, 2.0], (4, 1))).pvalue == pytest.approx(1 / 8)


def test_each_run_is_that_of_minimize_on_any_workers():
    settings = {"ring": {"topology": "ring"}, "informed": "fips"}
    options = {"bounds": BOX, "maxfev": 300}
    with ThreadPoolExecutor(2) as pool:
        found = [
            compare(
                lambda x: rastrigin(x), settings=settings, seeds=[7, 3], workers=workers, **options
            )
            for workers in (1, 2, pool)
        ]
    expected = [bits(minimize(rastrigin, method="fips", seed=seed, **options)) for seed in (7, 3)]
    for comparison in found:
        assert list(map(bits, comparison.results["<lambda>"]["informed"])) == expected
        assert str(pickle.loads(pickle.dumps(comparison))) == str(found[0])


def test_several_problems_are_ranked_by_their_medians():
    problems = [sphere, ackley, {"fun": rastrigin, "dim": 2}]
    settings = ["pso", {"method": "pso", "max_velocity": 1e-6}, {}]
    found = compare(problems, dim=5, settings=settings, seeds=4, **SMALL)
    assert found.problems == ["sphere", "ackley", "rastrigin"]
    assert found.settings == ["pso", "pso max_velocity=1e-06", "default"]
    assert len(found.results["rastrigin"]["pso"][3].x) == 2
    assert_allclose(found.medians, np.median(found.values, axis=2))
    assert found.mean_ranks[1] == 3
    assert_allclose(found.tests["friedman"], stats.friedmanchisquare(*found.medians.T))
    row = found.rows()[4]
    assert_allclose(
        [row["lower_quartile"], row["upper_quartile"]], np.percentile(found.values[1, 1], [25, 75])
    )
    assert f"{row['median']:.6g}" in str(found)
    axes = found.plot("ackley", ax=Figure().add_subplot())
    assert [line.get_label() for line in axes.lines] == [f"{s} (4 runs)" for s in found.settings]
    with pytest.raises(errors.InvalidValueError, match="problem must be one of 'sphere'"):
        found.plot()


def test_maximizing_ranks_the_greatest_first():
    settings = {"long": {"method": "pso", "maxfev": 400}, "short": {"maxfev": 1}}
    found = compare(sphere, BOX, settings=settings, maximize=True, seeds=5, workers=1)
    assert found.values[0, 1, 2] == maximize(sphere, BOX, maxfev=1, seed=2).fun
    assert found.mean_ranks.tolist() == [1, 2]


def test_an_infeasible_run_ranks_last_and_runs_that_reach_the_target_tie():
    def above(level):
        return {"constraints": {"type": "ineq", "fun": lambda x: x[0] - level}}

    settings = {"cannot": above(6), "can": above(4), "free": {}}
    found = compare(sphere, BOX, settings=settings, target=70, seeds=3, **SMALL)
    assert_array_equal(found.medians, [[np.inf, 70, 70]])
    assert [row["failed"] for row in found.rows()] == [3, 0, 0]
    assert found.mean_ranks.tolist() == [3, 1.5, 1.5]


def test_an_error_names_its_run_and_carries_the_finished_ones():
    settings = {"sound": {"args": (1,)}, "broken": {"args": (0,)}}
    with pytest.raises(ZeroDivisionError) as caught:
        compare(lambda x, a: 1 / a, BOX, settings=settings, **SMALL)
    assert "setting 'broken' on problem '<lambda>', with seed 0" in caught.value.__notes__[-1]
    assert [len(runs) for runs in caught.value.partial_results["<lambda>"].values()] == [1, 0]


@pytest.mark.parametrize(
    ("options", "option"),
    [
        ({"settings": ["pso", "flips"]}, "method"),
        ({"settings": ["pso", {"inertai": 1}]}, "inertai"),
        ({"settings": ["pso", "pso"]}, "settings"),
        ({"settings": ["pso", {"maximize": True}]}, "maximize"),
        ({"settings": []}, "settings"),
        ({"settings": [3]}, "settings"),
        ({"seeds": 0}, "seeds"),
        ({"seeds": [1, 1]}, "seeds"),
        ({"seeds": 2.5}, "seeds"),
        ({"seeds": 10**12}, "seeds"),
        ({"seed": 0}, "seed"),
        ({"checkpoint": "run.ckpt"}, "checkpoint"),
        ({"workers": 0}, "workers"),
    ],
)
def test_bad_input_is_refused_before_any_run(options, option):
    with pytest.raises(errors.Error, match=option) as caught:
        compare(pytest.fail, BOX, **{"settings": ["pso"], "workers": 1} | options)
    assert caught.value.option == option


def test_the_command_gives_what_the_call_does(cli, tmp_path):
    saved("own.toml", 'fun = "ackley"\nseed = 5\n')
    line = (
        "compare sphere own.toml --bounds -5,5 --dim 3 --maxfev 300 --methods pso,clpso --seeds 3"
    )
    more = "--workers", 1, "--setting", "fips topology=ring inertia=0.9,0.4"
    settings = ["pso", "clpso", {"method": "fips", "topology": "ring", "inertia": (0.9, 0.4)}]
    expected = compare([sphere, ackley], BOX, settings=settings, seeds=3, **SMALL)
    facts = strict_json(cli(line, *more, "--json").out)
    assert facts["values"] == expected.values.tolist()
    assert facts["tests"]["quade"]["pvalue"] == expected.tests["quade"].pvalue
    status, out, err = cli(line, *more, "--plot", "curves.svg")
    assert (status, err, out.splitlines()[-1]) == (0, "", str(expected).splitlines()[-1])
    assert "clpso (3 runs)" in (tmp_path / "curves.svg").read_text()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("--methods pso", "needs a target"),
        ("sphere --dim 2", "needs --methods or --setting"),
        ("sphere --dim 2 --methods pso,flips", "did you mean 'fips'"),
        ("sphere --dim 2 --setting inertai=1", "did you mean 'inertia'"),
        ("sphere --dim 2 --methods pso --seed 1", "give seeds"),
        ("sphere --dim 2 --methods pso --mpi", "--mpi does not apply"),
        ("sphere --dim 2 --methods pso --plot no/such.png", "no folder"),
    ],
)
def test_the_command_refuses_bad_usage(cli, line, cause):
    status, out, err = cli(f"compare {line}")
    assert (status, out, cause in err) == (2, "", True), err


def test_without_scipy_only_the_rank_tests_are_missing(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "scipy.stats", None)
    line = "compare --dim 2 --maxfev 200 --methods pso,fips --seeds 3 --workers 1 sphere"
    assert cli(line).out.endswith("a rank test needs scipy: pip install scipy\n")
    facts = strict_json(cli(line, "--json").out)
    assert (facts["tests"], np.shape(facts["values"])) == (None, (1, 2, 3))


def test_the_command_reports_a_run_that_failed(cli):
    saved("model.py", "def cost(x):\n    return 1 / 0\n")
    status, _, err = cli("compare model.py:cost --bounds 0,1 --dim 2 --methods pso --workers 1")
    assert (status, "ZeroDivisionError" in err, "with seed 0" in err) == (1, True, True)


def test_settings_without_a_limit_share_one_budget():
    found = compare(sphere, dim=3, settings=["pso", "cooperative", "adaptive"], seeds=1, workers=1)
    assert {runs[0].nfev for runs in found.results["sphere"].values()} == {30_000}
