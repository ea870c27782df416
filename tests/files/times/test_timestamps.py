import datetime
import zoneinfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamanova.model.errors import InputError
from tests.files.support import SECOND, START, iso, ns, read


def times(write, cells, header="time", name="ticks.csv", **options):
    text = f"{header};symbol;price\n" + "".join(f"{cell};A;1\n" for cell in cells)
    return [tick[1] for tick in read(write(text, name), **options)]


@pytest.mark.parametrize(
    "text",
    [
        *("2026-03-17T14:30:00Z", "2026-03-17 14:30", "2026-03-17t14:30:00z", "2026-3-17 14:30:00"),
        *("2026-03-17T20:00:00+05:30", "2026-03-17 10:30:00 -0400", "2026-03-17 15:30:00+01"),
        *("2026/03/17 14:30:00", "2026.03.17D14:30:00.000000000", "20260317-14:30:00.000"),
        *("20260317 143000000", "20260317T143000Z", "20260317143000", "202603171430"),
        *(
            "17/03/2026 14:30:00",
            "3/17/2026 2:30 PM",
            "3/17/26 2:30:00\u202fp.m.",
            "17.03.26 14:30",
        ),
        *("17 Mar 2026 14:30:00", "17MAR2026:14:30:00", "17-Mar-26 14:30", "2026年3月17日 14:30"),
        *("March 17, 2026 2:30 pm", "Tue, 17 Mar 2026 14:30:00 GMT", "2026-03-17 10:30:00 EDT"),
        *("20260317 10:30:00 US/Eastern", "17.03.2026 15:30:00.000 GMT+0100"),
        "2026-03-17 10:30:00 America/New_York",
        *("1773757800", "1773757800.0", "1773757800000", "1773757800000000", "1.7737578e9"),
    ],
)
def test_spellings(text, write):
    assert times(write, [text]) == [START]


@settings(max_examples=25)
@given(
    st.lists(st.integers(ns("2001-10-01"), ns("2033-01-01")), min_size=1, max_size=20).map(sorted)
)
def test_times_are_exact_on_the_fast_and_the_lenient_path(write, nanos):
    spellings = (str, iso, lambda t: f" {t}\t", lambda t: iso(t).replace("-", "/"))
    for spell in spellings:
        assert times(write, map(spell, nanos)) == nanos
        assert times(write, [*map(spell, nanos), "junk"]) == nanos


def test_float_epochs_are_rounded_to_the_microsecond(write):
    assert times(write, ["1773757800.000001"]) == [START + 1000]
    assert times(write, ["1773757800,25"]) == [START + SECOND // 4]


@pytest.mark.parametrize(
    ("cell", "options"),
    [
        ("2026-03-17;14:30:00", {}),
        ("20260317;143000", {}),
        ("46098;14:30:00", {}),
        ("20260317;143000000", {}),
        ("17/03/2026 00:00:00;2:30:00 PM", {}),
        ("2026-03-17;1773757800", {}),
        ("20260317;52200000", {"epoch_unit": "ms"}),
        ("2026-03-17;9:30:00", {"file_timezone": "America/Chicago"}),
        ("2026-03-17;20:00:00", {"file_timezone": "UTC+5:30"}),
    ],
)
def test_date_and_time_apart(cell, options, write):
    assert times(write, [cell], "date;time", **options) == [START]


def test_times_of_day_need_a_date(write):
    with pytest.raises(InputError, match="--file-date"):
        times(write, ["14:30:00"])
    assert times(write, ["14:30:00"], file_date="2026-03-17") == [START]
    assert times(write, ["14:30:00"], name="ticks_2026-03-17.csv") == [START]
    assert times(write, ["52200.0"], file_date="2026-03-17", epoch_unit="s") == [START]


def test_seconds_from_midnight_are_not_taken_for_a_clock(write):
    with pytest.raises(InputError, match="--epoch-unit"):
        times(write, [f"2026-03-17;{52200 + n}" for n in range(100)], "date;time")


def test_day_or_month_first_is_never_guessed(write):
    with pytest.raises(InputError, match=r"'02/03/2026 10:00'.*--date-order"):
        times(write, ["02/03/2026 10:00"])
    assert times(write, ["02/03/2026 10:00"], date_order="dmy") == [ns("2026-03-02T10:00")]
    assert times(write, ["02/03/2026 10:00"], date_order="mdy") == [ns("2026-02-03T10:00")]
    assert times(write, ["03/03/2026 10:00"]) == [ns("2026-03-03T10:00")]


def test_a_date_far_down_settles_the_order_but_one_typing_error_does_not(write, small_blocks):
    early = ["12/03/2026 10:00"] * 400
    assert times(write, early + ["13/03/2026 10:00"] * 5)[0] == ns("2026-03-12T10:00")
    with pytest.raises(InputError, match="--date-order"):
        times(write, [*early, "12/30/2026 10:00"])


def test_spreadsheet_dates_need_their_unit(write):
    serials = ["46098.6041666667", "46098.6041782407"]
    with pytest.raises(InputError, match="--epoch-unit days"):
        times(write, serials)
    assert times(write, serials, epoch_unit="days") == [START, START + SECOND]


def test_seconds_from_the_start_are_read_as_they_are(write):
    assert times(write, ["0", "0.5", "1"]) == [0, SECOND // 2, SECOND]


def test_a_stated_zone_beats_the_option(write):
    assert times(write, [iso(START)], file_timezone="Asia/Tokyo") == [START]
    assert times(write, ["2026-03-17 16:30"], "Time (EET)", file_timezone="Asia/Tokyo") == [START]


def test_an_abbreviation_of_several_zones_needs_the_option(write):
    with pytest.raises(InputError, match="CST means with --file-timezone"):
        times(write, ["2026-03-17 22:30 CST"])
    assert times(write, ["2026-03-17 22:30 CST"], file_timezone="Asia/Shanghai") == [START]


@pytest.mark.parametrize("first", ["2026-03-08T04:00", "2026-11-01T03:00"])
@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("pattern", ["%Y-%m-%d %H:%M:%S", "%Y/%m/%d %I:%M %p"])
def test_changes_of_the_clocks(first, step, pattern, write, small_blocks):
    zone = zoneinfo.ZoneInfo("America/New_York")
    nanos = [ns(first) + minute * 60 * SECOND for minute in range(360)]
    cells = [datetime.datetime.fromtimestamp(t / 1e9, zone).strftime(pattern) for t in nanos]
    assert times(write, cells[::step], file_timezone=zone.key) == nanos


@pytest.mark.parametrize("text", ["2026-02-30 10:00", "2026-03-17 25:00", "9999-01-01 00:00", ""])
def test_an_impossible_time_is_a_bad_row(text, write, caplog):
    assert times(write, [iso(START), text, iso(START)]) == [START, START]
    assert "line 3: column 'time' has no time" in caplog.text


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("ms_of_day", "52200250"),
        ("Seconds since midnight", "52200.25"),
        ("time_us", "52200250000"),
        ("time (ns)", "52200250000000"),
        ("time", "143000250000000"),
        ("time", "143000250"),
        ("time", "0D14:30:00.250000000"),
        ("time", "0 days 14:30:00.250000"),
        ("time,millisec", "14:30:00,250"),
        ("time,micros", "2026-03-17 14:30:00,250000"),
        ("time,nanos", "1773757800,250000000"),
        ("time,ms", "14:30:00.250,250"),
    ],
)
def test_counts_clocks_and_fractions_with_the_date_in_the_name(header, row, write, caplog):
    path = write(f"{header},symbol,price\n{row},A,1\n", "ticks_20260317.csv")
    assert read(path) == [("A", START + SECOND // 4, 1, 1)]
    assert not caplog.text


def test_a_count_that_looks_like_a_clock_for_its_first_minute_is_not_one(write, small_blocks):
    rows = "".join(f"20260317,{34_200_000 + 100 * n},A,1\n" for n in range(2000))
    with pytest.raises(InputError, match="--epoch-unit"):
        read(write("date,time,symbol,price\n" + rows))


def test_ms_may_be_a_ticker(write):
    assert read(write("time,MS,GS\n1773757800,90,400\n"))[1] == ("MS", START, 90, 90)


@pytest.mark.parametrize("count", [5, 34_200_999, 86_399_000])
def test_times_before_1974_get_a_warning(count, write, caplog):
    read(write(f"time,symbol,price\n{count},A,1\n"))
    assert "land in 197" in caplog.text and "--epoch-unit" in caplog.text


@pytest.mark.parametrize("date", ["20260317.0", "20.260.317", "20\u00a0260\u00a0317"])
def test_a_date_and_a_clock_that_were_saved_as_numbers(date, write):
    assert read(write(f"date;time;symbol;price\n{date};143000000.0;A;1\n"))[0][1] == START
