import numpy as np
import pytest

from streamanova.engine.columns import price_column, time_column
from streamanova.model.times import NO_TIME

NANOS = 1773757800123456789


@pytest.mark.parametrize("kind", [float, int, str, object])
def test_a_masked_price_is_none(kind):
    column = price_column("price", np.ma.array(np.array([1, 2]).astype(kind), mask=[0, 1]), 2)
    assert column[0] == 1 and np.isnan(column[1])


@pytest.mark.parametrize("kind", ["int64", "datetime64[ns]"])
def test_a_masked_time_is_none(kind):
    times = np.ma.array(np.array([NANOS, NANOS], kind), mask=[0, 1])
    assert time_column(times).tolist() == [NANOS, NO_TIME]


def test_pandas_missing_value():
    pd = pytest.importorskip("pandas")
    texts = pd.Series(["2026-03-17T14:30:00.123456789Z", pd.NA], dtype="string")
    assert time_column(texts).tolist() == time_column([NANOS, pd.NA]).tolist() == [NANOS, NO_TIME]
    assert np.isnan(price_column("price", [1, pd.NA], 2)[1])
