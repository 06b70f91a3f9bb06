"""The SQLite log of a run."""
