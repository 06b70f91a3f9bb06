import os

import pytest
from building import Build, require_sanitizers
from hypothesis import settings
from support import SEARCHES

settings.register_profile("quick", derandomize=True, database=None, deadline=None, max_examples=60)
settings.load_profile("quick")


@pytest.fixture(params=SEARCHES)
def search(request):
    """The options of each way to search."""
    return dict(SEARCHES[request.param])


@pytest.fixture(scope="session")
def native():
    """Builds the named program of tests/native under ASan and UBSan, and gives its path."""
    require_sanitizers()
    return Build(
        "address",
        PYOPSO_TESTS="ON",
        PYOPSO_SANITIZE="address,undefined",
        PYOPSO_CUDA="OFF",
        PYOPSO_WERROR="ON" if os.environ.get("CI") else "OFF",
    )


def pytest_collection_modifyitems(items):
    for item in items:
        if "native" in item.fixturenames:  # The first such test compiles the whole library.
            item.add_marker(pytest.mark.timeout(900))
