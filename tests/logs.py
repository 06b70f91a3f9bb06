"""Reads run logs as a user would, and says what a whole one holds."""

import contextlib
import json
import sqlite3

import numpy as np


def query(path, sql, *parameters):
    with contextlib.closing(sqlite3.connect(path, timeout=30)) as connection:
        connection.row_factory = sqlite3.Row
        with connection:
            return [dict(row) for row in connection.execute(sql, parameters)]


def runs(path):
    return query(path, "SELECT * FROM runs ORDER BY id")


def history(path, run=1):
    rows = query(path, "SELECT nit, nfev, fun FROM iterations WHERE run = ? ORDER BY nit", run)
    return [tuple(row.values()) for row in rows]


def evaluations(path, run=1):
    rows = query(path, "SELECT * FROM evaluations WHERE run = ? ORDER BY number", run)
    placement = dict.fromkeys(("run", "seconds", "started", "worker"))
    return [row | placement | {"x": np.frombuffer(row["x"], "<f8").tolist()} for row in rows]


def assert_logged(path, result, run=1, points=None):
    """The log has this result, its history and, if asked or by default, each evaluation once."""
    points = "evaluations" in vars(result) if points is None else points
    (row,) = query(path, "SELECT * FROM runs WHERE id = ?", run)
    for name in ("fun", "nfev", "nit", "nfail", "seed", "method", "success", "constr_violation"):
        assert row[name] == result[name], name
    assert row["status"] == result.status.name.lower()
    assert row["message"].startswith(result.message)
    assert json.loads(row["x"]) == (result.x if isinstance(result.x, dict) else list(result.x))
    assert history(path, run) == result.history.tolist()
    numbers = [one["number"] for one in evaluations(path, run)]
    assert numbers == list(range(result.nfev if points else 0))
