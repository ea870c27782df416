import bz2
import codecs
import decimal
import gzip
import io
import json
import lzma
import subprocess
import sys
import zipfile

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamanova.files.containers.json_tables import Items, as_lines
from streamanova.model.errors import InputError
from tests.files.support import SECOND, START, as_csv, day, iso, read

TICKS = day(200)
CSV = as_csv(TICKS)


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def parquet(**columns):
    buffer = io.BytesIO()
    pq.write_table(pa.table(columns), buffer, row_group_size=64)
    return buffer.getvalue()


def arrow(new_writer):
    buffer, table = io.BytesIO(), pq.read_table(io.BytesIO(FORMATS["parquet"]))
    with new_writer(buffer, table.schema) as writer:
        writer.write_table(table, max_chunksize=64)
    return buffer.getvalue()


PACKERS = {
    "gzip": gzip.compress,
    "gzip in parts": lambda data: gzip.compress(data[:999]) + gzip.compress(data[999:]),
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zstd": lambda data: pa.compress(data, "zstd", asbytes=True),
    "zip": lambda data: zipped({"a.csv": data, "a.txt": "notes", "__MACOSX/._a.csv": "x"}),
}
SYMBOLS, TIMES, PRICES, _ = map(list, zip(*TICKS, strict=True))
FORMATS = {
    "csv": CSV.encode(),
    "jsonl": "".join(
        json.dumps({"symbol": s, "time": iso(t), "price": p}) + "\n" for s, t, p, _ in TICKS
    ).encode(),
    "parquet": parquet(time=pa.array(TIMES, pa.timestamp("ns")), symbol=SYMBOLS, price=PRICES),
}
OBJECTS = [{"symbol": s, "time": iso(t), "price": p, "note": '"]}\\'} for s, t, p, _ in TICKS]
ROWS = [[iso(t), s, p] for s, t, p, _ in TICKS]
FORMATS |= {
    "feather": arrow(pa.ipc.new_file),
    "arrow stream": arrow(pa.ipc.new_stream),
    "json objects": json.dumps(OBJECTS).encode(),
    "json objects, indented": json.dumps(OBJECTS, indent=2).encode(),
    "json reply": json.dumps({"ok": 1, "result": {"data": ROWS, "more": [[1]]}}).encode(),
    "json arrays": json.dumps(ROWS, indent=1).encode("utf-16"),
    "json arrays under a header": json.dumps([["time", "symbol", "price"], *ROWS]).encode(),
    "json arrays, a line each": "\n".join(map(json.dumps, ROWS)).encode(),
}
HEADER, BODY = CSV.split("\n", 1)
SAVED = {
    "tabs": CSV.replace(",", "\t"),
    "pipes": CSV.replace(",", "|"),
    "spaces": CSV.replace(",", " "),
    "aligned": CSV.replace(",", "   "),
    "spaces after commas": CSV.replace(",", ", "),
    "decimal commas": CSV.replace(",", ";").replace(".", ","),
    "windows": CSV.replace("\n", "\r\n"),
    "doubled returns": CSV.replace("\n", "\r\r\n"),
    "old mac": CSV.replace("\n", "\r"),
    "no last line end": CSV.rstrip(),
    "quoted": '"' + CSV.replace(",", '","').replace("\n", '"\n"')[:-1],
    "quoted with spaces": '"' + CSV.replace(",", '", "').replace("\n", '"\n"')[:-1],
    "trailing separator": CSV.replace("\n", ",\n"),
    "trailing separator in rows": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "trailing separator in header": HEADER + ",\n" + BODY,
    "titles": "Desk report,,\nDate,2026-03-17\n,,\n# rows: 200\n" + CSV + ",,\n\n",
    "excel separator line": "sep=;\n" + CSV.replace(",", ";"),
    "capitals": " TIME ,Ticker,Price (USD)\n" + BODY,
    "commented header": "# " + CSV,
    "no header": BODY,
    "joined files": as_csv(TICKS[:90]) + "\ufeff" + as_csv(TICKS[90:]),
    "row labels": HEADER + "\n" + "".join(f'"{n}",{r}\n' for n, r in enumerate(BODY.split(), 1)),
    "line breaks in a note": HEADER + ",note\n" + BODY.replace("\n", ',"one\ntwo"\n'),
    "unknown names": "when,what,level\n" + BODY,
    "utf-8 mark": codecs.BOM_UTF8 + CSV.encode(),
    "utf-16": CSV.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": CSV.encode("utf-16-be"),
    "utf-32": CSV.encode("utf-32"),
}


@pytest.mark.parametrize("form", SAVED)
def test_the_way_a_file_was_saved_changes_nothing(form, write, small_blocks, caplog):
    assert read(write(SAVED[form])) == TICKS
    assert not caplog.text


@pytest.mark.parametrize("packer", PACKERS)
@pytest.mark.parametrize("form", FORMATS)
def test_format_and_packing_are_told_by_content(form, packer, write):
    assert read(write(PACKERS[packer](FORMATS[form]), "no_suffix")) == TICKS


@pytest.mark.parametrize("packer", PACKERS)
@pytest.mark.parametrize("rows", [200, 8000])
def test_a_truncated_archive_is_refused(packer, rows, write):
    packed = PACKERS[packer](as_csv(day(rows)).encode())
    with pytest.raises(InputError, match=r"ticks\.csv.*cut short"):
        read(write(packed[: len(packed) * 3 // 4]))


def test_a_truncated_parquet_file_is_refused(write):
    with pytest.raises(InputError, match="cut short"):
        read(write(FORMATS["parquet"][:-20]))


@pytest.mark.parametrize(
    "content", [*FORMATS.values(), gzip.compress(as_csv(TICKS[::-1]).encode())]
)
def test_standard_input(content, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    assert read("-") == TICKS


def test_a_folder_and_an_archive_may_hold_several_files(write, tmp_path):
    parts = {"1.csv": as_csv(TICKS[:100]), "more/2.csv": as_csv(TICKS[100:]), "README.md": "Hi"}
    for name, content in parts.items():
        write(content, f"folder/{name}")
    assert read(tmp_path / "folder") == read(write(zipped(parts))) == TICKS


@pytest.mark.parametrize(
    "columns",
    [
        {"ts": pa.array([START // 1000], pa.timestamp("us", "Asia/Tokyo"))},
        {"__index_level_0__": pa.array([START // 10**6], pa.timestamp("ms"))},
        {"time": [START]},
        {"time": pa.array([START], pa.uint64())},
        {"time": [START / 1e9]},
        {"time": [iso(START)]},
        {
            "date": pa.array([20529], pa.date32()),
            "time": pa.array([52200 * SECOND], pa.time64("ns")),
        },
        {"date": [20260317], "time": pa.array([52200_000], pa.duration("ms"))},
    ],
)
def test_parquet_types(columns, write):
    symbol = pa.array(["AAA"]).dictionary_encode()
    content = parquet(**columns, sym=symbol, px=[decimal.Decimal("0.30")], tags=[[1, 2]])
    assert read(write(content)) == [("AAA", START, 0.3, 0.3)]


def test_json_may_nest_quote_its_numbers_and_change_its_keys(write, small_blocks, caplog):
    quote = '{"data": {"symbol": "A", "ts": %d, "bid": "1.5", "ask": 2}}\n'
    assert read(write(quote % START)) == [("A", START, 1.5, 2.0)]
    quotes = '{"symbol": "A", "time": 1773757800, "bid": 1.5, "ask": 2}\n' * 1500
    trade = '\n{"price": 0.4, "time": "2026-03-17T14:30:01Z", "symbol": "D"}\n'
    ticks = read(write(quotes + trade))
    assert ticks == [("A", START, 1.5, 2.0)] * 1500 + [("D", START + SECOND, 0.4, 0.4)]
    assert not caplog.text


def test_other_encodings(write):
    text = "time,symbol,price\n1773757800,{},1\n"
    assert read(write(text.format("Nestlé").encode("cp1252")))[0][0] == "Nestlé"
    assert read(write(text.format("Сбер").encode("cp1251")), encoding="cp1251")[0][0] == "Сбер"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "gbk"])
@pytest.mark.parametrize("padding", [0, 1, 14, 15, 28, 29])
def test_a_character_may_straddle_the_end_of_the_sample(encoding, padding, write):
    name = "贵州茅台酒股份有限公司"
    text = "时间,合约代码,最新价" + " " * padding + "\n" + f"1773757800,{name},1\n" * 2000
    assert read(write(text.encode(encoding))) == [(name, START, 1, 1)] * 2000


@pytest.mark.parametrize("name", ["Société Générale", "Ærø Fähré-Çà", "Gold 👩‍🚀 ✅", "€$", "Сбер"])
@pytest.mark.parametrize("rows", [2, 40, 3000])
def test_utf_8_is_not_taken_for_a_code_page(name, rows, write):
    ticks = day(rows, symbols=[name])
    assert read(write(as_csv(ticks))) == ticks


def test_utf_8_may_first_show_after_the_sample(write):
    ticks = day(3000) + day(1, symbols=["Nestlé"], start=START + 9000 * SECOND)
    assert read(write(as_csv(ticks))) == ticks


def test_a_given_encoding_wins_over_the_detected_one(write):
    path = write("time,symbol,price\n1773757800,Nestlé,1\n".encode("utf-8-sig"))
    assert read(path)[0][0] == "Nestlé"
    assert read(path, encoding="cp1252")[0][0] == "NestlÃ©"


def test_a_garbled_price_points_to_the_encoding(write):
    path = write("time,symbol,price\n1773757800,A,€1.5\n".encode("cp1252"))
    assert read(path, encoding="cp1252") == [("A", START, 1.5, 1.5)]
    with pytest.raises(InputError, match="garbled, give --encoding"):
        read(path, encoding="cp1251")


def test_reading_does_not_import_pandas(write):
    code = (
        "import sys; from streamanova.files import read_files\n"
        "for path in sys.argv[1:]:"
        " print(sum(map(len, read_files([path], list))), 'pandas' in sys.modules)"
    )
    paths = [write(content, form) for form, content in FORMATS.items()]
    done = subprocess.run([sys.executable, "-c", code, *paths], capture_output=True, text=True)
    assert dict(zip(FORMATS, done.stdout.splitlines(), strict=True)) == dict.fromkeys(
        FORMATS, "200 False"
    )


@settings(max_examples=60)
@given(
    st.lists(st.dictionaries(st.text('a"\\[}, é'), st.lists(st.text('a"\\]{\n')), max_size=2)),
    st.integers(1, 9),
)
def test_a_json_array_gives_its_items_wherever_it_is_cut(items, size):
    text = json.dumps(items, indent=1, ensure_ascii=False).encode()
    lines = b"".join(
        as_lines((text[at : at + size] for at in range(0, len(text), size)), Items(0, 1))
    )
    assert list(map(json.loads, lines.splitlines())) == items


def test_a_json_array_may_be_longer_than_a_line_may(write):
    assert len(read(write(json.dumps(ROWS[:1] * 30_000)))) == 30_000


@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        ("时间,合约代码,最新价", "gbk"),
        ("時間,商品代號,成交價", "big5"),
        ("日時,銘柄コード,現在値", "shift_jis"),
        ("시간,종목코드,현재가", "euc_kr"),
        ("Время,Тикер,Цена", "cp1251"),
        ("时间,合约代码,最新价", "utf-8"),
    ],
)
def test_the_header_shows_the_code_page(header, encoding, write):
    assert read(write(f"{header}\n{BODY}".encode(encoding))) == TICKS


@pytest.mark.parametrize("kind", [pa.binary(2), pa.binary(), pa.large_binary()])
def test_prices_in_raw_bytes_are_refused_by_their_column(kind, write):
    prices = pa.array([b"\xff\x01"] * len(TIMES), kind)
    with pytest.raises(InputError, match="'last_price' is not a number"):
        read(write(parquet(time=TIMES, symbol=SYMBOLS, last_price=prices)))


def test_a_span_since_midnight_beside_a_date(write):
    spans = pa.array([52_299 * SECOND], pa.duration("ns"))
    path = write(parquet(date=["2026-03-17"], time=spans, sym=["A"], price=[1]))
    assert read(path) == [("A", START + 99 * SECOND, 1, 1)]


def test_a_vendors_side_files_are_passed_over(write, tmp_path, caplog):
    write(CSV, "job/ticks.csv")
    write("date,raw_symbol,instrument_id\n2026-03-17,AAA,42\n", "job/symbology.csv")
    write('{"version": 1}', "job/metadata.json")
    assert read(tmp_path / "job") == TICKS and not caplog.text
    notes = write("symbol,name\nAAA,An example\n", "job/listing.csv")
    write('{\n "job": 1\n}', "job/order.json")
    assert read(tmp_path / "job") == TICKS
    assert "listing.csv" in caplog.messages[0] and "order.json" in caplog.messages[1]
    with pytest.raises(InputError, match=r"listing\.csv"):
        read(tmp_path / "job" / "ticks.csv", notes)
    write("time,symbol,price\n02/03/2026 10:00,AAA,1\n", "job/unclear.csv")
    with pytest.raises(InputError, match="--date-order"):
        read(tmp_path / "job")
