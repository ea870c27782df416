import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamanova.model.errors import InputError
from tests.files.support import read

T = 1773757800


def prices(write, cells, **options):
    text = "time;symbol;price\n" + "".join(f"{T};A;{cell}\n" for cell in cells)
    return [tick[2] for tick in read(write(text), **options)]


@settings(max_examples=25)
@given(
    st.lists(
        st.from_regex(r"-?[0-9]{1,20}\.[0-9]{4,25}(e-?[0-9]{1,2})?", fullmatch=True), min_size=1
    )
)
def test_prices_equal_pythons_on_every_path(write, texts):
    exact = list(map(float, texts))
    assert prices(write, texts) == exact
    assert prices(write, [*texts, "#VALUE!"]) == [*exact, None]
    assert prices(write, [text.replace(".", ",") for text in texts]) == exact
    lines = "".join(f'{{"time":{T},"symbol":"A","price":{value!r}}}\n' for value in exact)
    assert [tick[2] for tick in read(write(lines))] == exact


@pytest.mark.parametrize(
    "text",
    [
        "1,234.5",
        "1.234,5",
        "1\u00a0234,5",
        "1'234.5",
        "$1,234.50",
        "1234,5 €",
        "+1234.5",
        "１２３４.５",
    ],
)
def test_thousands_and_currency_marks(text, write):
    assert prices(write, [text]) == [1234.5]


def test_the_other_prices_settle_a_mark(write, small_blocks, caplog):
    assert prices(write, ["1.234", "999,5"]) == [1234, 999.5]
    assert prices(write, ["1,234", "999.5"]) == [1234, 999.5]
    assert not caplog.text
    assert prices(write, ["151.234"]) == [151.234]
    assert "--decimal comma" in caplog.text
    assert prices(write, ["1,234"] * 500 + ["1,25"]) == [1.234] * 500 + [1.25]
    assert prices(write, ["12"] * 500 + ["12,5"])[-1] == 12.5


def test_a_comma_that_may_be_either_is_never_guessed(write):
    with pytest.raises(InputError, match=r"'1,234'.*--decimal"):
        prices(write, ["1,234"])
    assert prices(write, ["1,234"], decimal="comma") == [1.234]
    assert prices(write, ["1,234"], decimal="point") == [1234]


def test_dirty_prices_are_passed_on(write):
    assert prices(write, ["", "NaN", "inf", "0", "-1"]) == [None, None, float("inf"), 0, -1]
