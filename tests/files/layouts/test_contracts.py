import pytest

from tests.files.containers.test_formats import zipped
from tests.files.support import read

T = 1773757800
CHAIN = "time,symbol,expiration,strike,type,price\n"


def series(price, start=0, cells=""):
    return "".join(f"{T + start + n},{cells}{price}\n" for n in range(20))


def prices(ticks):
    return {(symbol, price) for symbol, _, price, _ in ticks}


def test_the_options_of_a_chain_are_kept_apart(write, caplog):
    rows = series(4, cells="A,2026-04-17,80.0,call,") + series(5, cells="A,17.04.2026,82.5,put,")
    chain, stock = write(CHAIN + rows), write("time,price\n" + series(80), "A.csv")
    assert prices(read(chain)) == {("A_20260417_C80", 4), ("A_20260417_P82.5", 5)}
    assert read(chain, symbols=["A"]) == []
    assert "ask for one of A_20260417_C80, A_20260417_P82.5" in caplog.text
    assert prices(read(chain, stock, symbols=["A"])) == {("A", 80)}
    both = read(chain, stock, symbols=["A", "a_20260417_c80"])
    assert prices(both) == {("A", 80), ("a_20260417_c80", 4)}


@pytest.mark.parametrize("stock", ["time,price\n" + series(80), CHAIN + series(80, cells="A,,,,")])
def test_even_one_option_is_not_its_underlying(stock, write):
    option = write(CHAIN + series(4, cells="A,2026-04-17,80,C,"))
    assert prices(read(option, symbols=["A"])) == {("A", 4)}
    assert prices(read(option, write(stock, "A.csv"), symbols=["A"])) == {("A", 80)}


def test_a_rolled_series_is_one_series(write, caplog):
    rows = series(1, cells="ES,202603,") + series(2, 20, "ES,202606,")
    assert prices(read(write("time,symbol,expiry,price\n" + rows))) == {("ES", 1), ("ES", 2)}
    assert not caplog.text


@pytest.mark.parametrize(
    ("name", "full"),
    [
        ("ES_260327-trades-2026-03-17.csv", "ES_260327"),
        ("20260317_ES_202606.csv", "ES_202606"),
        ("ES_20260619_ticks_20260317.csv", "ES_20260619"),
    ],
)
def test_an_expiry_in_a_files_name(name, full, write, caplog):
    paths = [
        write("time,price\n" + series(1), "ES-trades-2026-03-17.csv"),
        write("time,price\n" + series(2), name),
    ]
    assert prices(read(*paths, symbols=["ES"])) == {("ES", 1)}
    assert full in caplog.text
    assert (
        prices(read(*paths, symbols=["ES", full])) == prices(read(*paths)) == {("ES", 1), (full, 2)}
    )


@pytest.mark.parametrize(
    ("names", "start"),
    [
        (["ES_202602.csv", "ES_202603.csv"], 20),
        (["ES_20260316.csv", "ES_20260317.csv"], 5),
        (["ES_20260301_20260317.csv", "ES_20260317_20260331.csv"], 5),
        (["ES_20260317_201105.csv", "ES_20260317_211105.csv"], 5),
        (["ES_part-1001.csv", "ES_part-1002.csv"], 0),
    ],
)
def test_dates_and_parts_in_names_are_no_contracts(names, start, write, caplog):
    paths = [write("time,price\n" + series(n, n * start), name) for n, name in enumerate(names)]
    assert prices(read(*paths, symbols=["ES"])) == {("ES", 0), ("ES", 1)}
    assert not caplog.text


def test_members_that_are_named_by_their_expiries_alone(write):
    members = {f"{expiry}.csv": "time,price\n" + series(expiry) for expiry in (202606, 202609)}
    assert prices(read(write(zipped(members), "ES.zip"), symbols=["ES", "ES_202606"])) == {
        ("ES_202606", 202606)
    }


def test_the_members_of_a_lean_zip(write):
    members = {
        f"20260317_es_tick_trade_{expiry}.csv": f"100,{price},1\n200,{price},1\n"
        for expiry, price in [(202606, 1.5), (202609, 2.5)]
    }
    path = write(zipped(members), "20260317_trade.zip")
    assert read(path, symbols=["ES"]) == read(f"ES={path}", symbols=["ES"]) == []
    assert prices(read(path, symbols=["ES_202609"])) == {("ES_202609", 2.5)}
