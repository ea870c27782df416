import pytest

from tests.engine.support import clean_day


@pytest.fixture(scope="module", params=[False, True], ids=["clean", "noisy"])
def day(request):
    return clean_day(noisy=request.param, spread=0.02)
