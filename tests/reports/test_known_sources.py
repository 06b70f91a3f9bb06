"""Known points are read from tables, logs, arrays and CSV files as people save them."""

import enum
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import Spy, sphere

from pyopso import Choice, Integer, Real, minimize, read_log
from pyopso._known.points import read_known
from pyopso._known.source import Wanted
from pyopso._problem.space import make_space
from pyopso.errors import InvalidTypeError, InvalidValueError

NAMED = {"wall width": (0, 5), "height": (0, 5000), "kind": Choice(["stéel", "oak"])}
BOX = [(0, 5), (0, 5000)]
POINTS, VALUES = [[1.5, 2500.25, 0], [0.25, 12, 1]], [3.125, -1234.5]
PLAIN = "wall width,height,kind,fun\n1.5,2500.25,stéel,3.125\n0.25,12,oak,-1234.5\n"
GERMAN = PLAIN.replace(",", ";").replace(".", ",")
KEPT = {"method": "pso", "particles": 12, "seed": 1, "maxiter": 2, "keep_evaluations": True}


def known(source, bounds, integrality=False, **options):
    space = make_space(bounds, None)
    if integrality:
        space.integral = np.array(integrality, bool)
    return read_known(source, Wanted(space, **options), models=False)


@pytest.fixture
def read(tmp_path):
    def read(text, bounds=NAMED, **options):
        (tmp_path / "data.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
        return known(tmp_path / "data.csv", bounds, **options)

    return read


SAVED = {
    "plain": PLAIN,
    "decimal commas": GERMAN,
    "mark": "\ufeff" + GERMAN.replace("\n", "\r\n"),
    "old line ends": PLAIN.replace("\n", "\r"),
    "a title in cp1252": "Gr\xf6\xdfe\n".encode("cp1252") + GERMAN.encode(),
    "optuna": "number,value,params_height,params_kind,params_wall width,state\n"
    "0,3.125,2500.25,stéel,1.5,COMPLETE\n1,-1234.5,12,oak,0.25,COMPLETE\n",
    "row numbers": "run,wall width,height,kind,drag\n1,1.5,2500.25,stéel,3.125\n"
    "#2,1,1,oak,-9999\n3,0.25,12,oak,-1234.5\nMean,0.875,1256.125,,-615.6875\n",
    "choices first": "kind;height;wall width;fun\n-;mm;mm;kg\nstéel;2500,25;1,5;3,125\n\n"
    "oak;12;0,25;-1234,5\nEnd\n",
    "separator line": "sep=|\n" + PLAIN.replace(",", "|"),
    "title": "Trials, March; by height\nOperator;A. B.\n\n" + GERMAN,
    "blank rows": PLAIN.replace("\n", ",\n\n , ,,\n"),
    "joined files": PLAIN.replace("0.25,12", "wall width,height,kind,fun\n# again\n0.25,12"),
    "case and spaces": PLAIN.upper().replace(",", " , "),
    "other names": PLAIN.replace("wall width,height", "Wall_Width,height (mm)"),
    "combining accent": PLAIN.replace("é", "e\u0301"),
    "order": "Cost,note,kind,height,wall width\n3.125,a,stéel,2500.25,1.5\n-1234.5,,oak,12,.25",
    "only other column": PLAIN.replace("fun", "drag"),
    "thousands": PLAIN.replace("2500.25", '"2,500.25"').replace("-1234", '"\u22121,234').strip()
    + '"',
    "thousands points": GERMAN.replace("2500", "2.500").replace("1234", "1\xa0234"),
    "exponents": PLAIN.replace("2500.25", "2.50025D+03").replace("12,", "1.2E1,"),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_file_is_read_however_it_was_saved(read, name):
    found = read(SAVED[name])
    assert (found.rows.tolist(), found.values.tolist(), found.left_out) == (POINTS, VALUES, "")


@pytest.mark.parametrize(
    "text",
    [
        "x[0],x[1],fun\n1.5,20,3",
        "fun,X2,X1\n3,20,1.5",
        ",0,1,y\n0,1.5,20,3",
        "a,b,value\n1.5,20,3",
        "1.5,20,3",
        "Run of Monday\n1,5;20;3",
        "# x0 x1 f\n1.500e+00   2.0e+01 3.0\n",
    ],
)
def test_numbered_variables_go_by_their_numbers_or_by_place(read, text):
    found = read(text, BOX)
    assert (found.rows.tolist(), found.values.tolist()) == ([[1.5, 20]], [3])


@pytest.mark.parametrize(
    ("text", "height"),
    [
        ("x0;x1;f\n1,5;1.250;3", 1250),
        ("x0;x1;f\n1.5;1.250;3", 1.25),
        ("x0;x1;f\n1;1,250;3", 1.25),
        ("x0,x1,f\n1,1.250,3", 1.25),
        ('x0,x1,f\n1.5,"1,250",3', 1250),
        ('x0,x1,f\n"1,5","1,250",3', 1.25),
        ('x0,x1,f,sensors\n1,1.250,3,"1,2"', 1.25),
    ],
)
def test_three_decimals_are_told_from_thousands_by_the_rest_of_the_file(read, text, height):
    assert read(text, BOX).rows[0, 1] == height


@pytest.mark.parametrize(
    ("text", "bounds", "message"),
    [
        ("x0;x1;f\n1;1.250;3", BOX, r"line 2 .* 'x1': '1.250' may mean 1250 or 1.25"),
        ('x0,x1,f\n\n1,"1,250",3', BOX, r"line 3 .* may mean"),
        ("x0;x1;f\n1,5;1.250;3.5", BOX, "may mean"),
        ("x0,x1,f\n1,5,20,3", BOX, "4 fields where 3 .* decimal comma"),
        ("x0,x1,f\n1,1_0,3", BOX, "'1_0' is not a number"),
        ("x0,x1,x2,f\n1,2,3,4", BOX, r"needs the columns x\[0\] to x\[1\]"),
        ("cost,a,b\n1,2,3", BOX, "needs the columns"),
        ("1,2,3,4", BOX, "4 columns and no header"),
        ("1,2,0,4", NAMED, "no header; .* 'wall width', 'height', 'kind', 'fun'"),
        (PLAIN.replace("height", "hieght"), NAMED, "'height' .did you mean 'hieght'"),
        (PLAIN.replace("1.5", "about 2"), NAMED, "line 2 .* 'about 2' is not a number"),
        ("x0,x1,mass,drag\n1,2,3,4", BOX, "name it 'fun'. It could be any of 'mass', 'drag'"),
        ("a,A,fun\n1,2,3", {"a ": (0, 5)}, "columns 1 and 2 .* could both be"),
        ("k,fun\nCO,3", {"k": Choice(["Co", "co"])}, "'CO' may mean 'Co' or 'co'"),
        ("x0,x1,f\n9,2,3", BOX, r"none of its points .* outside the bounds, .* x\[0\] is '9'"),
        ("x0,x1,f\n", BOX, "no rows of data"),
        ("x0;x1;f;sensors\n1;1.250;3;1,2", BOX, "may mean"),
        ("x0,x1,Run\n1,2,7\n3,4,9", BOX, "does not show which column holds the values"),
        ("x0,x1,plate\n1,2,1\n3,4,2\n2,2,3", BOX, "does not show which column"),
        ("x0,x1,f,status\n1,2,3,ok\n1,3,0,hm", BOX, "line 3 .* 'hm' does not say whether"),
        (GERMAN.encode("cp1252"), NAMED, "line 2 .* none of the choices; the file is not UTF-8"),
        (PLAIN.encode("utf-16"), NAMED, "save it as UTF-8"),
        ("a (cm),fun\n1,2", {"a (mm)": (0, 5)}, "no column for the variable 'a .mm.'"),
        ("", BOX, "no rows of data"),
        (b"PK\3\4\0\0", BOX, "a workbook as CSV"),
    ],
)
def test_what_is_ambiguous_or_wrong_gets_a_message(read, text, bounds, message):
    with pytest.raises(InvalidValueError, match=message) as caught:
        read(text, bounds)
    assert caught.value.option == "known"


def test_points_that_do_not_suit_are_left_out_and_named(read):
    text = "x0,x1,f\n1,2,3\n9,2,3\n1,2.5,3\n,2,3\n1,3,\n1,4,#DIV/0!\n1,5,nan\n"
    found = read(text, BOX, integrality=[0, 1])
    np.testing.assert_equal(found[:2], ([[1, 2], [1, 5]], [3, np.nan]))
    for part in (
        "5 of its 7",
        "1 outside the bounds, as in line 3",
        "fraction",
        "2 without a value",
    ):
        assert part in found.left_out


@pytest.mark.parametrize("name", ["status", "State"])
def test_only_the_values_of_finished_evaluations_are_taken(read, name):
    words = ["COMPLETE", "PRUNED", "FAIL", "RUNNING", "error", ""]
    text = f"x0,x1,value,{name}\n" + "".join(f"1,{k},{k},{word}\n" for k, word in enumerate(words))
    found = read(text, BOX)
    np.testing.assert_equal(
        (found.rows[:, 1], found.values), ([0, 2, 4, 5], [0, np.nan, np.nan, 5])
    )
    assert "1 that were stopped early, as in line 3" in found.left_out


def test_a_data_frame_is_read_as_it_is():
    bounds = {"f": Choice([min, max, "1,5", None]), "n": (0, 2000)}
    columns = {"f": [max, "1,5", None], "n": pd.array([1, 2, None]), "fun": [1.25, 0.1 + 0.2, 3]}
    for frame in (pd.DataFrame(columns), pd.DataFrame(columns).set_index("n")):
        found = known(frame, bounds)
        assert (found.rows.tolist(), found.values.tolist()) == ([[1, 1], [2, 2]], [1.25, 0.1 + 0.2])
    with pytest.raises(InvalidValueError, match=r"row 0 of the DataFrame, column 'n': '1.250' is"):
        known(pd.DataFrame(columns | {"n": ["1.250"] * 3}), bounds)


def test_a_variable_may_become_a_constant_and_a_variable_again(tmp_path):
    free, frozen = {"a": (0, 1), "n": Integer(1, 2)}, {"a": (0, 1), "n": 2}
    table = minimize(lambda p: p["a"], free, **KEPT).evaluations
    table.to_csv(tmp_path / "run.csv")
    for source in (table, tmp_path / "run.csv", table.to_frame(), (table["x"], table["fun"])):
        found = known(source, frozen)
        assert found.values.tolist() == table["fun"][table["n"] == 2].tolist()
        assert "in which n is not the constant 2" in found.left_out
    later = minimize(lambda p: p["a"], frozen, **KEPT)
    assert set(known(later, free).rows[:, 1]) == {2}
    with pytest.raises(InvalidValueError, match=r"none of its points .* not the constant 1"):
        known(later, frozen | {"n": 1})


def test_outputs_come_from_their_columns(read):
    text = "x0;x1;Error;Gaps[1];Gaps[0];mesh;status\n1;2;0,5;4;3;fine;ok\n"
    found = read(text, BOX, objective="error", bounded=["gaps"])
    assert found.outputs == [{"error": 0.5, "gaps": [3, 4], "mesh": "fine"}]
    for options, message in [
        ({"objective": "mass"}, "no column for the objective 'mass'"),
        ({"objective": "error", "bounded": ["stress"]}, "bounded output 'stress'"),
    ]:
        with pytest.raises(InvalidValueError, match=message):
            read(text, BOX, **options)


class Mode(enum.Enum):
    FAST = 1


@given(
    st.lists(
        st.text("01.,;eE-=#[('\" \t\r\nxé\u2028", max_size=4),
        min_size=2,
        max_size=6,
        unique=True,
    ),
    st.floats(allow_infinity=True),
)
def test_our_own_file_reads_back_exactly(tmp_path_factory, texts, value):
    levels = [*texts, None, True, 1, 2.5, "1", "true", (1, "a"), min, Mode.FAST]
    levels = [level for i, level in enumerate(levels) if repr(level) not in map(repr, levels[:i])]
    bounds = {texts[0]: Choice(levels), texts[1]: (-1e300, 1e300), "status": Integer(-9, 9)}
    bounds |= {"number": Real(1e-9, 1, log=True)}
    table = minimize(lambda _: value, bounds, **KEPT).evaluations
    table.to_csv(path := tmp_path_factory.getbasetemp() / "own.csv")
    found = known(path, bounds)
    assert repr(make_space(bounds, None).points(found.rows)) == repr(table["x"].tolist())
    np.testing.assert_equal(found.values, table["fun"])


def test_a_run_serves_wider_bounds_and_other_choices(tmp_path):
    old = {"rate": Real(1e-3, 1, log=True), "n": Integer(1, 4), "f": Choice([min, "a", (1, 2)])}
    new = {"f": Choice(["new", (1, 2), "a", min]), "n": (0, 9), "rate": Real(1e-9, 9, log=True)}
    spy, log = Spy(lambda point: point["rate"]), tmp_path / "runs.db"
    result = minimize(spy, old, log=log, log_points=True, **KEPT)
    result.evaluations.to_csv(tmp_path / "run.csv")
    pair = (spy.points, spy.values)
    columns = (pd.DataFrame(spy.points), pd.Series(spy.values))
    for source in (
        result,
        result.evaluations,
        log,
        read_log(log),
        tmp_path / "run.csv",
        pair,
        columns,
        result.evaluations.to_frame(),
    ):
        found = known(source, new)
        assert make_space(new, None).points(found.rows) == spy.points
        assert found.values.tolist() == spy.values
    assert len(known([log, pair], new).rows) == 2 * result.nfev
    assert "f is none of the choices" in known(log, new | {"f": Choice(["a"])}).left_out
    for bounds, message in [
        (new | {"more": (0, 1)}, "has no variable 'more'"),
        ({"n": (0, 9), "f": new["f"]}, "variable 'rate', which bounds lacks"),
        ([(0, 9)] * 3, "3 named variables, but bounds has 3 numbered"),
    ]:
        with pytest.raises(InvalidValueError, match=message):
            known(log, bounds)


def test_a_pair_takes_the_forms_of_ask_and_tell():
    found = known(([[1, 2], [3, 4]], [5, None], [[-1, 2], [0, -3]]), BOX)
    np.testing.assert_equal(found[:4], ([[1, 2], [3, 4]], [5, math.nan], [2, 0], None))
    assert not found.left_out
    assert known(([1, 2], 5), BOX).rows.tolist() == [[1, 2]]
    assert known(([1, 2], [5, 6]), [(0, 5)]).rows.tolist() == [[1], [2]]
    for outputs in ([{"m": 5, "s": 1}, {"m": 6, "s": 2}], {"m": [5, 6], "s": np.array([1, 2])}):
        found = known((np.eye(2), outputs), BOX, objective="m", bounded=["s"])
        assert (found.values.tolist(), found.outputs[1]) == ([5, 6], {"m": 6, "s": 2})


def test_other_sources_are_refused_by_name(tmp_path):
    off = {"log_points": False, "keep_evaluations": False}
    unlogged = minimize(sphere, BOX, maxfev=9, log=tmp_path / "runs.db", **off)
    for source, options, kind, message in [
        (np.eye(2), {}, InvalidTypeError, "known must be a table"),
        ((np.eye(3), [1, 2, 3]), {}, InvalidValueError, r"shape \(3, 2\)"),
        ((np.eye(2), [1, 2, 3]), {}, InvalidValueError, "2 points, but there are 3 values"),
        ((np.eye(2), ["a", "b"]), {}, InvalidTypeError, "real values"),
        ((np.eye(2), [{"m": 1}] * 2), {}, InvalidValueError, "objective must name"),
        ((np.eye(2), [{"m": 1}] * 2), {"objective": "n"}, InvalidValueError, "no output 'n'"),
        ((np.eye(2), [1, 2]), {"objective": "m", "bounded": ["s"]}, InvalidValueError, "no output"),
        ((np.empty((0, 2)), []), {}, InvalidValueError, "it is empty"),
        (unlogged, {}, InvalidValueError, "log_points=True"),
        (tmp_path / "runs.db", {}, InvalidValueError, "log_points=True"),
        (tmp_path / "no.csv", {}, FileNotFoundError, "no.csv"),
        (tmp_path, {}, IsADirectoryError, "cannot read"),
    ]:
        with pytest.raises(kind, match=message) as caught:
            known(source, BOX, **options)
        assert caught.value.option == "known"


@pytest.mark.parametrize(
    ("cells", "outcome"),
    [
        ("41,5%;2 mg;", (41.5, False)),
        ("41;;", (np.nan, True)),
        ("41;running;", (np.nan, True)),
        ("41;;ok", (41, False)),
        ("41;nan;", (41, False)),
        ("Failed;;", (np.nan, False)),
        ("nan;;", (np.nan, False)),
    ],
)
def test_the_cells_of_results_say_what_became_of_an_experiment(tmp_path, cells, outcome):
    (tmp_path / "lab.csv").write_text(f"a;Yield (%);Waste / mg;Status\n1;5;1;\n2;{cells}\n")
    wanted = Wanted(make_space({"a": (0, 5)}, None), "yield", ["waste"])
    found = read_known(tmp_path / "lab.csv", wanted, models=True)
    np.testing.assert_equal((found.values[1], found.pending[1]), outcome)


@pytest.mark.parametrize(("name", "cell"), [("fun", "5%"), ("fun (mW)", "5 MW")])
def test_a_unit_other_than_that_of_the_column_is_refused(read, name, cell):
    with pytest.raises(InvalidValueError, match="is not a number"):
        read(f"a,{name}\n1,2\n2,{cell}\n", {"a": (0, 5)})


def test_a_fraction_for_an_integer_is_kept_for_the_models():
    wanted = Wanted(make_space({"hours": Integer(1, 9)}, None))
    found = read_known(pd.DataFrame({"hours": [2, 4.5], "fun": [1, 2]}), wanted, models=True)
    assert found.rows.tolist() == [[2], [4.5]]
    assert (found.inside.tolist(), found.left_out) == ([True, False], "")
