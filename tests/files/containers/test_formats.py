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


@pytest.mark.parametrize("form", FORMATS)
def test_reading_does_not_import_pandas(form, write):
    code = (
        "import sys; from streamanova.files import read_files;"
        "print(sum(map(len, read_files(sys.argv[1:], list))), 'pandas' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code, write(FORMATS[form])], capture_output=True)
    assert done.stdout.split() == [b"200", b"False"]
