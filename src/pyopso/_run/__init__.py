"""One run: its set-up, its loop and what it reports."""


def _unpickle(*state: object) -> object:
    """The name by which pickles of releases 0.1 and 0.2 rebuild a run."""
    from pyopso._run import run

    return run._unpickle(*state)  # type: ignore[arg-type]
