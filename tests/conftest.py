import pytest
from hypothesis import settings
from support import SEARCHES

settings.register_profile("quick", derandomize=True, database=None, deadline=None, max_examples=60)
settings.load_profile("quick")


@pytest.fixture(params=SEARCHES)
def search(request):
    """The options of each way to search."""
    return dict(SEARCHES[request.param])
