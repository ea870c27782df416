import gzip

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamanova.files import limits
from streamanova.model.errors import InputError
from tests.files.containers.test_formats import FORMATS, zipped
from tests.files.support import START, as_csv, by_symbol, day, iso, read

TICKS = day(300)
NOW = iso(START)


def with_line(text, number, line, end="\n"):
    lines = text.splitlines()
    return end.join([*lines[: number - 1], line, *lines[number - 1 :], ""])


@pytest.mark.parametrize("number", [2, 13, 150, 302])
@pytest.mark.parametrize("end", ["\n", "\r\n"])
@pytest.mark.parametrize(
    ("line", "why"),
    [
        (f"{NOW},AAA", "expected 3 fields, found 2"),
        (f"{NOW},AAA,1,5", "expected 3 fields, found 4"),
        (f'{NOW},AAA,"1.5', "a quote is not closed"),
        (f"{NOW},,1.5", "the symbol is missing"),
        ("#N/A,AAA,1.5", "column 'time' has no time"),
        ("Total,,99", "column 'time' has no time"),
    ],
)
def test_a_bad_row_is_named_and_costs_no_other(line, why, end, number, write, small_blocks, caplog):
    path = write(with_line(as_csv(TICKS), number, line, end))
    assert read(path) == TICKS
    assert len(caplog.messages) == 2
    assert f"ticks.csv, line {number}: {why}" in caplog.messages[0]
    assert "skipped 1 of 301 rows" in caplog.messages[1]
    with pytest.raises(InputError, match=f"line {number}: {why}"):
        read(path, strict=True)


def test_two_stray_quotes_do_not_swallow_the_rows_between(write, caplog):
    text = with_line(with_line(as_csv(TICKS), 5, f'{NOW},A,"1'), 9, f'{NOW},A,1"')
    assert [tick for tick in read(write(text)) if tick[0] != "A"] == TICKS
    assert "line 5" in caplog.text


def test_lines_are_counted_past_titles_and_blank_rows_and_warned_of_once(
    write, small_blocks, caplog
):
    text = "Title\n\n" + with_line(as_csv(by_symbol(day(900))), 20, "\n\noops")
    assert len(read(write(text))) == 900
    assert len(caplog.messages) == 2 and "line 24:" in caplog.messages[0]


@pytest.mark.parametrize(
    "line", ['{"symbol": "A", "pri', "[1]", "null", '{"a":' * 99 + "1" + "}" * 99]
)
def test_a_bad_json_line_is_named(line, write, small_blocks, caplog):
    assert len(read(write(with_line(FORMATS["jsonl"].decode(), 77, line)))) == 200
    assert "line 77" in caplog.text


def test_an_unreadable_price_is_named_and_passed_on(write, caplog):
    ticks = read(write(with_line(as_csv(TICKS), 2, f"{NOW},AAA,\x1b[31mabout 5")))
    assert ticks == [("AAA", START, None, None), *TICKS]
    assert r"line 2: '\x1b[31mabout 5' in column 'price' is not a number" in caplog.messages[0]


def test_warnings_stop_but_the_count_goes_on(write, caplog):
    read(write(as_csv(TICKS) + "oops\n" * 100))
    assert len(caplog.messages) == 6 and "skipped 100 of 400" in caplog.messages[-1]


@pytest.mark.parametrize("row", ["soon,A,1\n", f"{NOW},A,high\n"])
def test_a_file_of_mostly_bad_rows_is_refused(row, write):
    with pytest.raises(InputError, match=r"10 of 13 .* line 5"):
        read(write(as_csv(TICKS[:3]) + row * 10))


@pytest.mark.parametrize("rows", [3, 5000])
def test_the_limit_on_a_line(rows, write):
    with pytest.raises(InputError, match=f"line {rows + 2}: .*limit of 1,048,576 bytes"):
        read(write(as_csv(day(rows)) + "x" * (limits.LINE_BYTES + 1) + "\n" + as_csv(TICKS)))


@pytest.mark.parametrize("line", [b"\n", b"\r\n", b" " * 99 + b"\n"])
@pytest.mark.parametrize("start", ["", as_csv(TICKS), FORMATS["jsonl"].decode()], ids=len)
def test_gigabytes_of_empty_lines_are_refused_after_the_first_few_megabytes(start, line, write):
    empty = gzip.compress(line * ((8 << 20) // len(line)))
    with pytest.raises(InputError, match="bytes of empty lines"):
        read(write(gzip.compress(start.encode()) + empty * 300))


def test_lines_are_counted_past_long_stretches_of_empty_ones(write, small_blocks, caplog):
    assert read(write(as_csv(TICKS) + "\r\n" * 5000 + "oops\n")) == TICKS
    assert "line 5302:" in caplog.text


def test_the_limit_on_symbols(write, monkeypatch):
    monkeypatch.setattr(limits, "SYMBOLS", 10)
    with pytest.raises(InputError, match="limit of 10 different symbols"):
        read(write(as_csv(day(300, symbols=[f"S{n}" for n in range(11)]))))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no ticks"),
        ("time,symbol,price\n", "no ticks"),
        ("Dear all,\nsee below.\n", "is a time|no header"),
        ("time,symbol,price\n1.77376E+12,A,1\n", "rounded its times"),
        (f"time,A,B\n{NOW},1,2\ntime,B,A\n{NOW},2,1\n", "line 3: a second header"),
        ("symbol,price\nA,1.5\n", "--time-column"),
        (f"time,symbol,size\n{NOW},A,1\n", "--price-column"),
        (f"time,symbol,bid\n{NOW},A,1\n", "--ask-column"),
        ('{\n  "data": [\n    1\n  ]\n}\n', "one object a line"),
        ("[[1773757800, 1.5], [1773757801, 1.", "item 1: the JSON array is cut short"),
        ("甲乙,丙丁\n1,2\n".encode("gbk"), "--encoding"),
        (zipped({"[Content_Types].xml": "x"}), "save it as CSV"),
        (b"\x80\x04\x95\0\0", "pickle"),
        (bytes(range(256)) * 9, "not text in a known encoding"),
        (b"a,b\n\x01,\x02\n", "is a time|no header"),
    ],
)
def test_what_is_no_file_of_ticks_is_refused_with_the_cause(content, cause, write):
    with pytest.raises(InputError, match=cause):
        read(write(content))


def test_a_missing_file_names_the_nearest_and_an_empty_one_is_pointed_out(write, caplog):
    path = write(as_csv(TICKS))
    with pytest.raises(InputError, match=r"no such file; the nearest is ticks\.csv"):
        read(path + "v")
    assert read(path, write("", "empty.csv")) == TICKS
    assert "empty.csv" in caplog.text


@settings(max_examples=150)
@given(
    st.sampled_from(sorted(FORMATS)), st.integers(0, 400), st.integers(0, 9), st.binary(max_size=9)
)
def test_damage_gives_ticks_or_an_input_error(write, form, at, cut, junk):
    content = FORMATS[form] if form == "parquet" else FORMATS[form][:900]
    try:
        ticks = read(write(content[:at] + junk + content[at + cut :]))
    except InputError as error:
        assert "ticks.csv" in str(error)
    else:
        assert all(tick[1] >= 0 for tick in ticks)
