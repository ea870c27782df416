import click
import pytest
from click.testing import CliRunner

from streamanova.cli.options import file_options, take_file_options
from streamanova.files import FileOptions, read_files
from streamanova.model.errors import ConfigError, InputError
from tests.files.support import SECOND, START, read

T = 1773757800


@pytest.mark.parametrize("header", ["price,last", "Price,price", "price_usd,price_eur", "a,b"])
def test_two_price_columns_need_the_option(header, write):
    path = write(f"time,symbol,{header}\n{T},A,1.5,2.5\n")
    with pytest.raises(InputError, match="--price-column"):
        read(path)
    assert read(path, price_column="4") == [("A", START, 2.5, 2.5)]


def test_a_quote_comes_before_a_price(write):
    path = write(f"time,symbol,price,bid,ask\n{T},A,9,1,2\n{T},B,9,,\n{T},C,9,1,\n")
    assert [tick[2:] for tick in read(path)] == [(1, 2), (9, 9), (1, None)]
    assert [tick[2] for tick in read(path, price_column="PRICE")] == [9, 9, 9]


def test_a_wrong_column_option_names_the_nearest(write):
    with pytest.raises(InputError, match="the nearest is 'price'"):
        read(write(f"time,symbol,price\n{T},A,1\n"), price_column="prize")


def test_an_unknown_layout_with_no_header_needs_names(write):
    path = write(f"{T},A,101.5,300\n")
    with pytest.raises(InputError, match="--columns"):
        read(path)
    tick = [("A", START, 101.5, 101.5)]
    assert read(path, columns=("time", "symbol", "price", "size")) == tick
    assert read(path, time_column="1", symbol_column="2", price_column="3") == tick
    assert read(write("0.5,A,7\n"), columns=("time", "symbol", "price")) == [("A", 5e8, 7, 7)]


@pytest.mark.parametrize("time", ["time", ""])
def test_an_empty_cell_of_a_wide_table_is_no_tick(time, write):
    path = write(f"{time},SPY,ES,Remarks\n{T},1.5,,a\n{T + 1},NA,2.5,b\n{T + 2},?,,c\n")
    assert read(path) == [
        ("SPY", START, 1.5, 1.5),
        ("ES", START + SECOND, 2.5, 2.5),
        ("SPY", START + 2 * SECOND, None, None),
    ]


def test_wide_quotes_and_tickers_that_look_like_column_names(write):
    path = write(f"time,A_bid,A_ask,ask.B,bid.B\n{T},1,2,4,3\n")
    assert read(path) == [("A", START, 1, 2), ("B", START, 3, 4)]
    path = write(f"time,LAST,SYM,7203\n{T},1,2,3\n")
    assert [t[0] for t in read(path, symbols=["LAST", "SYM", "7203"])] == ["7203", "LAST", "SYM"]


@pytest.mark.parametrize(
    "header",
    [
        ",A,A,B,B\ntime,close,size,close,size",
        "Price,Size,Close,Size,Close\nTicker,B,A,A,B\nDate,,,,",
    ],
)
def test_a_header_in_two_rows(header, write, caplog):
    ticks = read(write(f"{header}\n{T},1,1,2,2\n"), symbols=["A", "B"])
    assert ticks == [("A", START, 1, 1), ("B", START, 2, 2)]
    assert not caplog.text


def test_a_flag_is_not_taken_for_the_symbol(write):
    ticks = read(write(f"time,price,taker\n{T},1,True\n{T},1,False\n", "A.csv"))
    assert {tick[0] for tick in ticks} == {"A"}


def test_thousands_of_columns(write):
    rows = "".join(f"{T + row}" + ",101.25" * 12_000 + "\n" for row in range(3))
    path = write("time," + ",".join(f"S{n:05}" for n in range(12_000)) + "\n" + rows)
    assert len(read(path, symbols=["S00007", "S11999"])) == 6


@pytest.mark.parametrize(
    ("name", "symbols", "symbol"),
    [
        ("SPY.csv.gz", None, "SPY"),
        ("spy_2026-03-17.csv", ["SPY"], "SPY"),
        ("ticks_ESH26.C3100.csv", None, "ESH26.C3100"),
        ("BTC-260327_trades.csv", ["BTC-260327", "BTC"], "BTC-260327"),
        ("SPY/2026-03-17.csv", ["SPY"], "SPY"),
        ("symbol=SPY/part-0.csv", None, "SPY"),
    ],
)
def test_the_symbol_from_the_files_name(name, symbols, symbol, write):
    assert read(write(f"time,price\n{T},1\n", name), symbols=symbols) == [(symbol, START, 1, 1)]


def test_the_symbol_from_the_user(write):
    bare = write(f"time,price\n{T},1\n", "a.csv")
    named = write(f"time,symbol,price\n{T},BTC,1\n", "b.csv")
    assert [tick[0] for tick in read(bare, named, file_symbol="X")] == ["X", "BTC"]
    assert [tick[0] for tick in read(f"ES=F={bare}", f"PERP={named}")] == ["ES=F", "PERP"]
    with pytest.raises(InputError, match="both A and B"):
        read("X=" + write(f"time,symbol,price\n{T},A,1\n{T},B,1\n"))


def test_only_wanted_symbols_are_given_but_all_are_listed(write):
    path = write(f"time,symbol,price\n{T}, aaa ,1\n{T},B,2\n")
    assert read(path, symbols=["AAA"]) == [("AAA", START, 1, 1)]
    (batch,) = read_files([path], list, symbols=["Z"])
    assert (len(batch), batch.names) == (0, ["aaa", "B"])


def test_flags():
    found = []
    command = click.command()(
        file_options(lambda **params: found.append(take_file_options(params)))
    )
    CliRunner().invoke(command, ["--separator", "tab", "--columns", "time, price", "--strict"])
    assert found == [FileOptions(separator="\t", columns=("time", "price"), strict=True)]
    with pytest.raises(ConfigError, match=r"--file-timezone 'New York'.*America/New_York"):
        take_file_options({"file_timezone": "New York"})
