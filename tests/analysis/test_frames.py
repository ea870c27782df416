import json
import sys

import msgspec
import numpy as np
import pandas as pd
import polars as pl
import pytest

from streamanova.analysis import frames
from streamanova.model.errors import InputError, StreamanovaError
from tests.analysis.samples import BARE, FULL, NOON, alert


def test_nested_figures_become_prefixed_columns():
    bare, full = frames.to_arrow([BARE, FULL]).to_pylist()
    expected = {
        "hedge": "BBB",
        "time": NOON,
        "rho": -0.25,
        "anova_zz": 0.5,
        "anova_samples": 900,
        "horizon_1_error": 0.75,
        "horizon_4_error": 0.125,
        "horizon_16_error": None,
        "delta_paused": True,
        "money_pnl": -1500.0,
    }
    assert {name: full[name] for name in expected} == expected
    assert bare["time"] is bare["money_pnl"] is bare["delta_paused"] is bare["rho"] is None


def test_every_field_of_an_estimate_has_a_column():
    columns = set(frames.to_arrow([]).column_names)
    for name, value in msgspec.to_builtins(FULL).items():
        if name in ("anova", "delta", "money"):
            for column in (f"{name}_{key}" for key in value):
                assert {column, f"{column}_low", f"{column}_delta"} & columns
        elif name == "horizons":
            assert {f"horizon_16_{key}" for key in value[0] if key != "multiple"} <= columns
        else:
            assert {name, f"{name}_low", f"{name}_sessions"} & columns or name == "type"


@pytest.mark.parametrize("rows", [[], [BARE]], ids=["empty", "all null"])
def test_types_do_not_depend_on_the_rows(rows):
    assert frames.to_arrow(rows).schema == frames.to_arrow([FULL]).schema
    assert frames.to_polars(rows).schema == frames.to_polars([FULL]).schema
    assert frames.to_pandas(rows).dtypes.equals(frames.to_pandas([FULL]).dtypes)


def test_pandas_and_polars_get_their_native_types():
    pandas, polars = frames.to_pandas([BARE, FULL]), frames.to_polars([BARE, FULL])
    assert pandas["money_pnl"].dtype == np.float64
    assert pandas["delta_blocks"].tolist() == [pd.NA, 3]
    assert pandas["time"][1] == NOON
    assert polars.schema["time"] == pl.Datetime("us", "UTC")
    assert polars["money_pnl"].to_list() == [None, -1500.0]


def test_evidence_is_valid_json_whatever_it_holds():
    (row,) = frames.to_arrow([alert(size=np.float32(2), z=float("nan"), leg="É")]).to_pylist()
    assert json.loads(row["evidence"]) == {"size": 2.0, "z": None, "leg": "É"}
    assert (row["kind"], row["since"], row["reason"]) == ("jump", NOON, None)


def test_kind_picks_from_a_mixture_and_shapes_an_empty_table():
    mixture = [FULL, alert(), BARE]
    assert frames.to_arrow(iter(mixture), "estimates")["hedge"].to_pylist() == ["BBB", "AAA"]
    assert frames.to_arrow([], "alerts").schema == frames.to_arrow(mixture, "alerts").schema
    with pytest.raises(InputError, match="cannot hold Alert and Estimate: pass kind"):
        frames.to_arrow(mixture)
    with pytest.raises(InputError, match="'alarm' must be 'estimates' or 'alerts'"):
        frames.to_arrow(mixture, "alarm")


def test_a_name_that_is_not_utf8_is_kept_readable():
    assert frames.to_arrow([alert("A\udcffB")])["hedge"].to_pylist() == ["A?B"]


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_a_missing_library_is_named_with_its_cure(library, monkeypatch):
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(StreamanovaError, match=f"pip install {library}") as raised:
        getattr(frames, f"to_{library}")([FULL])
    assert isinstance(raised.value, ImportError)
