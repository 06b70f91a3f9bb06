"""A table gives the clean file's numbers however it was saved, or a message with the cause."""

import random

import numpy as np
import pytest

from pyopso._text.data_file import read_data
from pyopso.errors import InvalidValueError


@pytest.fixture
def read(tmp_path):
    def read(text, column=None, sigma=None, **options):
        path = tmp_path / "data.txt"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        data, sigma = read_data(path, column, sigma, None, **options)
        return data.tolist() if sigma is None else (data.tolist(), sigma.tolist())

    return read


TITLES = [
    ["Trials of 3 March, second series"],
    ["Instrument", "Mark 2"],
    ["Points", "12"],
    ["Saved: 2024-03-01 10:15"],
    ["# the signal is in volts"],
]
FOOTERS = [["End of data"], ["Operator", "Ana"], ["Slit (nm)", "2"], ["Checked on 2024-03-02"]]


def random_table(rng):
    """Its text, the name and the index of a column, and that column's numbers."""
    separator = rng.choice([",", ", ", ";", "\t", "|", " ", "    "])
    lined_up = not separator.strip(" ")
    mark = rng.choice("." if "," in separator else ".,")
    form = rng.choice(["{!r}", "{:.4f}", "{:.6E}", "{:.1f}", "{:.0f}"])
    names = rng.sample(["time", "signal", "error", "load", "T"], rng.randint(2, 5))
    count, scale = rng.randint(2, 12), 10.0 ** rng.randint(-1, 5)
    texts = [[form.format(rng.uniform(-1, 1) * scale) for _ in names] for _ in range(count)]
    place = rng.randrange(len(names))
    name, numbers = names[place], [float(row[place]) for row in texts]
    rows = [[cell.replace(".", mark) for cell in row] for row in texts]
    names = [rng.choice([str, str.upper, str.title])(one) for one in names]
    units = rng.choices(["s", "mV", "m/s2", "µm"], k=len(names))
    heading = rng.choice(
        [
            [names],
            [names, units],
            [[f"{one} ({unit})" for one, unit in zip(names, units, strict=True)]],
        ]
    )
    if rng.random() < 0.3:
        rows = [[f"2024-03-{day + 1:02}", *row] for day, row in enumerate(rows)]
        heading, place = [["day", *row] for row in heading], place + 1
    if rng.random() < 0.3 and not lined_up:
        rows = [[*row, rng.choice(["", "door 2 open", "7"])] for row in rows]
        heading = [[*row, "note"] for row in heading]
    for extra in rng.choices([[], ["#" + rows[0][0], *rows[0][1:]]], k=rng.randint(0, 2)):
        rows.insert(rng.randint(0, len(rows)), extra)
    above = rng.sample(TITLES, rng.randint(0, 3)) + [[]] * rng.randint(0, 1)
    below = rng.choice([[], [[], *rng.sample(FOOTERS, 2)], [["Total", *rows[-1][1:]]]])
    width, padded, quoted = len(heading[0]), rng.random() < 0.3 and not lined_up, rng.random() < 0.2
    lines = []
    for row in above + heading + rows + below:
        row = row + [""] * (width - len(row)) * padded
        is_comment = "".join(row).startswith("#")
        lines.append(
            separator.join(f'"{cell}"' if quoted and not is_comment else cell for cell in row)
        )
    return (
        rng.choice(["", "\ufeff"]) + rng.choice(["\n", "\r\n", "\r"]).join(lines),
        name,
        place,
        numbers,
    )


def test_random_tables_give_their_numbers_in_every_form(read):
    for seed in range(500):
        text, name, place, numbers = random_table(random.Random(seed))
        assert read(text, name) == read(text, place) == numbers, text


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("1.5\n2.25\n3", None),
        ("1,5\n2,25\n3", None),
        ("current\n1,5\n2,25\n3,0\n", 0),
        ("current\n1,5\n2,25\n3,0\n", "current"),
        ("y,\n1.5,\n2.25,\n3,\n", None),
        ("0 1.5\n1\t2.25\n2  3\n", -1),
        ("0,5 1,5\n1,5 2,25\n2,5 3,0\n", 1),
        ("2024-01-01 10:00,1.5\n2024-01-02 10:00,2.25\n2024-01-03 10:00,3\n", 1),
        ("run 1\t1.5\nrun 2\t2.25\nrun 3\t3\n", 1),
        (",0\n0,1.5\n1,2.25\n2,3\n", 1),
        ("nm,25,50\n400,1.5,0\n500,2.25,0\n600,3,0\n", 1),
        ("nm,25,50\n400,1.5,0\n500,2.25,0\n600,3,0\n", "25"),
        ("t,y,note\n0,1.5,cold\n1,2.25\n2,3,\n", 1),
        ("# t y\n0 1.5\n% 1 9\n1 2.25\n2 3\n", "y"),
        ("#,y\n1,1.5\n2,2.25\n3,3\n", "y"),
        ("Wall width   Load / N\n0 1.5\n1 2.25\n2 3\n", "load / N"),
        ("t\t\ty\te\n0.123456789\t1.5\t9\n1\t\t2.25\t9\n2\t\t3\t9\n", "y"),
        ("| t | y |\n|---|---|\n| 0 | 1.5 |\n| 1 | 2.25 |\n| 2 | 3 |\n```\n", "y"),
        ("k;y;n\n1/cm;V;1\n0;1,5;2\n1;2,25;2\n2;3;2\n3 rows\n", "y"),
        ("sep=;\nmeasured;;\nt;y;e\n0;1,5;1\nt;y;e\n1;2,25;1\n2;3;1\n", "y"),
        ("t,y\n-,-\n0,1.5\n1,2.25\n2,3\n", "y"),
        ("0,1.5,cold\n#1,9\n\n1,2.25,\n2,3,\n", 1),
        ("t y\n0 1.5 # cold\n1 2.25\n2 3\n\n3 points were measured\n", 1),
        ("t,y\n10^-3 s,V\n0,1.5\n1,2.25\n2,3\nRows,3\n", "y"),
        ("run,y\n1,1.5\nagain,2.25\n2,3\n", "y"),
        ("sample,y\nA,1.5\nB,2.25\nC,3\nMean,2.25\n", "y"),
        ("Mode,y\nSlit,2\n\nt,y\n0,1.5\n1,2.25\n2,3\n\npeak,t\n1,2\n", "y"),
        (
            "OCV\tTABLE\n\tt\tE\n"
            + "\t1\t2\n" * 1200
            + "Z\tTABLE\n\tf\ty\n\t1\t1.5\n\t2\t2.25\n\t3\t3",
            "y",
        ),
        ('y,note\n1.5,"two\n# lines"\n2.25,5" pipe\n3,nul\0\n', "y"),
        (b"t,y (\xb5A),note\n0,1.5,\xe9t\xe9\n1,2.25,\n2,3,\n", "y"),
    ],
)
def test_a_table_is_found_as_instruments_and_people_write_it(read, text, column):
    assert read(text, column) == [1.5, 2.25, 3]


def test_a_mark_before_three_digits_parts_thousands_only_if_the_columns_that_are_read_prove_it(
    read,
):
    assert read('y,sensors\n20.125,"1,2"\n', "y") == [20.125]
    assert read("t\ty\n0,5\t20,125\n", "y") == read("t;y\n0.5;20.125\n", "y") == [20.125]
    assert read("y;e\n20.125;0,5\n", "y", "e") == ([20125], [0.5])


@pytest.mark.parametrize(
    ("text", "column", "message"),
    [
        ("t,y\n0,1\n1,2\n", None, "column must name one"),
        ("t,y\n0,1\n1,2\n", 2, "2 columns, so column must name one or give its index; got int 2"),
        ("t,volts\n0,1\n1,2\n", "volt", "did you mean 'volts'"),
        ("t,y (A)\n0,1\n", "y (mA)", "no column for column 'y .mA.'"),
        ("y,t,y\n0,1,2\n", "y", "columns 1 and 3"),
        ("t,y\n0,1\n1,\n2,3\n", "y", "line 3 .* not a finite number"),
        ("y\n1\n#N/A\n3\n", None, "line 3 .* '#N/A' is not a finite number"),
        ("y\n1\noverflow\n3\n", "y", "line 3, 'overflow', interrupts the table"),
        ("t,y\n0,1\nerr,bad\n2,3\n", "y", "line 3, 'err,bad', interrupts"),
        ("t,y\n0,about 1\n2,3\n", "y", "'about 1' is not a number"),
        ("t,y\n0,10\u00b3\n2,3\n", "y", "is not a number"),
        ("t,y\n0,1\n1;2\n", "y", "line 3"),
        ("t y e\n0 1 2\n1   2\n", "y", "line 3, .* 2 fields where 3"),
        ("t,y\n0,5,1,5\n", "y", "decimal comma needs quotes"),
        ("t,y\n0,5,1,5\n", 1, "decimal comma needs quotes"),
        ("1,5\n2,25\n", 0, "two numbers, or one with a decimal comma"),
        ("y;sensors\n20.125;1,2\n", "y", "'20.125' may mean 20125 or 20.125"),
        ("y\n20.125\n20,5\n", "y", "may mean"),
        ("t\ty\n1\t1,250\n", "y", "may mean"),
        ('y,note\n1,"thin\n2,ok\n', "y", "line 2 has a quote that is not closed"),
        ("t,y\n0,1\n1,2\nkeskiarvo,1.5\n", "y", "line 4, .* may be data or a footer"),
        ("n,t,y\n1,0,1\n2,1,2\n\nextra,2,3\n", "y", "line 5, .* may be data or a footer"),
        ("t,y\n0,1\n\ny,t\n2,3\n", "y", "second table"),
        ("t,y\n0,1\n1,1\n\nu,v\n2,3\n", 1, "line 5, 'u,v', interrupts"),
        ("y,scan\nnm,y\n0,1\n", "y", "may be the header too"),
        ("t,y\n", "y", "no rows of data"),
        ("", None, "no rows of data"),
        ("t,y\n0,1\n".encode("utf-16"), "y", "save it as UTF-8"),
        ("t,h\xf6he\n0,1\n".encode("cp1252"), "h\xf6he", "not UTF-8"),
    ],
)
def test_what_is_open_or_wrong_gets_a_message(read, text, column, message):
    with pytest.raises(InvalidValueError, match=message):
        read(text, column)


def test_cells_without_a_value_can_be_left_to_the_caller(read):
    found = read("t,y,e\n0,1,2\n1,n/a,\n", "y", "e", omit=True)
    np.testing.assert_equal(found, ([1, np.nan], [2, np.nan]))
