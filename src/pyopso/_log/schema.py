"""The tables of a run log, which docs/formats.md describes.

Columns and tables are only ever added, and a new column may be NULL. So a writer brings any older
file up to date in place, and a reader takes what a file lacks for NULL.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sqlite3 import Connection

APPLICATION_ID = int.from_bytes(b"pyOP", "big")
VERSION = 2

_RUN = "run INTEGER NOT NULL REFERENCES runs (id)"
# Each table's columns, and its key.
_TABLES = {
    "runs": (
        (
            "id INTEGER PRIMARY KEY AUTOINCREMENT",
            "token INTEGER NOT NULL UNIQUE",
            "started TEXT NOT NULL",
            "updated TEXT",
            "seconds REAL",
            "version TEXT",
            "objective TEXT",
            "dim INTEGER",
            "bounds TEXT",
            "variables TEXT",
            "maximize INTEGER",
            "options TEXT",
            "method TEXT",
            "seed INTEGER",
            "threads INTEGER",
            "ranks INTEGER",
            "status TEXT",
            "success INTEGER",
            "message TEXT",
            "x TEXT",
            "fun REAL",
            "constr_violation REAL",
            "nit INTEGER",
            "nfev INTEGER",
            "nfail INTEGER",
            # Since version 2.
            "feasible_from INTEGER",
            "constraints TEXT",
            "objective_output TEXT",
            "outputs TEXT",
            "workers INTEGER",
            "concurrency INTEGER",
            "front TEXT",
        ),
        ")",
    ),
    "iterations": (
        (_RUN, "nit INTEGER NOT NULL", "nfev INTEGER NOT NULL", "fun REAL", "seconds REAL"),
        ", PRIMARY KEY (run, nit)) WITHOUT ROWID",
    ),
    "evaluations": (
        (
            _RUN,
            "number INTEGER NOT NULL",
            "nit INTEGER NOT NULL",
            "particle INTEGER",
            "fun REAL",
            "violation REAL NOT NULL",
            "x BLOB NOT NULL",
            # Since version 2.
            "logarithms BLOB",
            "constraints BLOB",
            "outputs TEXT",
            "error TEXT",
            "seconds REAL",
            "started REAL",
            "worker INTEGER",
        ),
        ", PRIMARY KEY (run, number))",
    ),
    "progress": (
        (
            "run INTEGER PRIMARY KEY REFERENCES runs (id)",
            "host TEXT",
            "pid INTEGER",
            "began REAL",
            "seen REAL",
            "maxfev INTEGER",
            "maxiter INTEGER",
            "maxtime REAL",
            "nfev INTEGER",
            "nfail INTEGER",
            "error TEXT",
            "workers INTEGER",
            "busy REAL",
            "best TEXT",
        ),
        ")",
    ),
    "arrivals": (
        (_RUN, "position INTEGER NOT NULL", "number INTEGER NOT NULL"),
        ", PRIMARY KEY (run, position)) WITHOUT ROWID",
    ),
}

#: The condition on the evaluations of `:run` that the search had not used by place `:settled`.
PAST_CHECKPOINT = """run = :run AND CASE WHEN EXISTS (SELECT 1 FROM arrivals WHERE run = :run)
    THEN number NOT IN (SELECT number FROM arrivals WHERE run = :run AND position < :settled)
    ELSE number >= :settled END"""


def columns_in(connection: Connection, table: str) -> set[str]:
    """The columns that the file has, which are none if it lacks the table."""
    query = "SELECT name FROM pragma_table_info(?)"
    return {name for (name,) in connection.execute(query, (table,))}


def complete(connection: Connection) -> None:
    """Adds what a blank or older file lacks, within the caller's transaction."""
    for table, (columns, key) in _TABLES.items():
        present = columns_in(connection, table)
        if not present:
            connection.execute(f"CREATE TABLE {table} ({', '.join(columns)}{key}")
        for column in columns if present else ():
            if column.partition(" ")[0] not in present:
                connection.execute(f"ALTER TABLE {table} ADD COLUMN {column}")
    connection.execute(f"PRAGMA application_id = {APPLICATION_ID}")
    connection.execute(f"PRAGMA user_version = {VERSION}")
