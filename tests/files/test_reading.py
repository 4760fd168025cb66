"""A file of prices reads the same however it was saved, or is refused with the way out."""

import datetime as dt
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import jaxsv as sv
from tests.shared import shared_file

DAYS = pd.to_datetime(["2020-03-12", "2020-03-13", "2020-03-16"])
PRICES = [998.5, 1002.25, 1010.0]
ROWS = "2020-03-12,998.5\n2020-03-13,1002.25\n2020-03-16,1010\n"
CLEAN = f"Date,Close\n{ROWS}"


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("files") / "prices.csv"


@pytest.fixture(scope="module")
def read(file):
    def read(content, reader=sv.read_series, **options):
        file.write_bytes(content.encode() if isinstance(content, str) else content)
        return reader(file, **options)

    return read


def assert_right(series, days=DAYS, prices=PRICES):
    assert list(series.index) == list(days)
    assert_array_equal(series, prices)


def table(header, row, days=DAYS, prices=PRICES):
    return "\n".join([header, *(row.format(d=d, p=p) for d, p in zip(days, prices, strict=True))])


@pytest.mark.parametrize(
    ("name", "column", "first", "last", "count"),
    [
        ("yahoo_ibovespa", "Adj Close", ("1993-04-27", 24.5), ("1995-08-11", 4193), 568),
        ("yfinance_nasdaq_futures", "Close", ("2000-09-18", 3653.5), ("2003-01-27", 988.5), 597),
        ("investing_us_sp500", "Price", ("2022-07-12", 3818.8), ("2024-11-25", 5991.95), 599),
        ("fred_dgs1mo_dots", "DGS1MO", ("2001-07-31", 3.67), ("2003-11-14", 0.92), 572),
        ("fred_dgs3mo_blanks", "DGS3MO", ("1981-09-01", 17.01), ("1983-12-16", 9.47), 571),
        ("investing_br_ibovespa", "Último", ("2021-03-16", 114019), ("2023-08-07", 119380), 599),
        ("nasdaq_aapl", "Close/Last", ("2017-10-11", 156.55), ("2020-02-28", 273.36), 599),
        (
            "bundesbank_eurusd",
            "BBEX3.D.USD.EUR.BB.AC.000",
            ("1999-01-04", 1.1789),
            ("2000-08-11", 0.9132),
            416,
        ),
        ("stooq_sp500", "Zamkniecie", ("2020-05-01", 2830.71), ("2022-09-15", 3901.35), 599),
    ],
)
def test_real_downloads(name, column, first, last, count):
    series = sv.read_series(shared_file(f"data/downloads/{name}.csv"))
    assert (series.name, series.count()) == (column, count)
    assert_right(series.iloc[[0, -1]], pd.to_datetime([first[0], last[0]]), [first[1], last[1]])


def test_a_real_download_with_several_series():
    path = shared_file("data/downloads/french_factors_daily.csv")
    with pytest.raises(sv.InputError, match=r"'Mkt-RF', 'SMB', 'HML', 'RF'\. Pass column="):
        sv.read_series(path)
    factors = sv.read_table(path, ["mkt-rf", "RF"])
    assert len(factors) == 595
    ends = pd.to_datetime(["1926-07-01", "1928-06-29"])
    assert_right(factors.iloc[[0, -1]], ends, [[0.10, 0.009], [0.49, 0.012]])


def test_it_says_what_it_chose(read, capsys):
    series = read("Date;Close;Adj Close\n16/03/2020;9;3,5\n13/03/2020;9;\n12/03/2020;9;1,5\n")
    notes = ["day first", "decimal comma", "sorted oldest first"]
    assert (series.attrs["date_column"], series.attrs["notes"]) == ("Date", notes)
    start = "Read 'Adj Close' of prices.csv: 3 rows from 2020-03-12 to 2020-03-16 by 'Date'"
    assert capsys.readouterr() == ("", "; ".join([start, "1 missing", *notes]) + ".\n")
    read(CLEAN, quiet=True)
    assert capsys.readouterr() == ("", "")


LAYOUTS = {
    "no header": ROWS,
    "title and footer": f"Prices, daily\nAs of,2020-04-01\n\n{CLEAN}Total,3010.75\n\nSource: X",
    "date above": f"2020-04-01\n{CLEAN}\n2020-04-01 Copyright",
    "title and no header": f"My prices\n{ROWS}",
    "notes among the rows": CLEAN.replace("\n2020-03-13", "\n# checked\n,\n2020-03-13"),
    "header again": CLEAN.replace("2020-03-16", "Date,Close\n2020-03-16"),
    "second table": f"{CLEAN}\nAnnual\nDate,Close\n2019,5\n2020,6\n",
    "separator line": "sep=|\n" + CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "   "),
    "row numbers": ",Date,X\n" + "".join(f"{n},{r}\n" for n, r in enumerate(ROWS.split())),
    "numeric ticker": f"Date,7203\n{ROWS}",
    "broken heading": f'Date,"Adj\nClose"\n{ROWS}',
    "stooq": table("<TICKER>,<DATE>,<TIME>,<OPEN>,<CLOSE>", "A,{d:%Y%m%d},000000,1,{p}"),
    "empty adjusted": table("Date,Close,Adj Close", "{d:%F},{p},"),
    "lookalikes": table("Prev Close,Adj. Open,Date,Close Price,Close MA20", "1,2,{d:%F},{p},3"),
    "volume": table("Date,Volume,SPX", "{d:%F},20200101,{p}"),
    "vintage": table("realtime_start,date,value", "2024-01-01,{d:%F},{p}"),
    "date in parts": table("Year,Month,Day,Level", "{d.year},{d.month},{d.day},{p}"),
    "date and parts": table("Year,Month,Datum,Close", "{d.year},{d.month},{d:%F},{p}"),
    "day numbers": table("Date,Close", "{d},{p}", [43902, 43903, 43906]) + "\nMean,1003.6",
    "same row twice": CLEAN + "2020-03-13,1002.25\n2020-03-12,\n",
    "empty ends": f"Date,Close\n2020-03-11,#N/A\n{ROWS}2020-03-17,null\n",
    "padding": CLEAN.replace(",", "\0\0,") + "\x1a",
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(read, name):
    assert_right(read(LAYOUTS[name]))


@pytest.mark.parametrize(
    "form",
    [
        "{d:%m/%d/%y}",
        "{d:%Y%m%d} 160000",
        "{d:%d-%b-%y}",
        '"{d:%A, %B %d, %Y}"',
        "{d.day}th of March 2020",
        "2020年3月{d.day}日",
        "2020. 3. {d.day}.",
        "{d:%d%b%Y}",
        "{d:%F}T00:00:00.000Z",
        "{d:%F} 00:00:00+09:00",
        "{d:%F} 16:00:00 EDT",
        "{d:%m/%d/%Y} 4:00 PM",
        "{d:%a %b %d} 00:00:00 UTC 2020",
        "{d:%a %b %d %Y} 00:00:00 GMT-0400 (Eastern Daylight Time)",
        "{d.value}",
    ],
)
def test_spellings_of_dates(read, form):
    assert_right(read(table("Date,Close", form + ",{p}")))


@pytest.mark.parametrize(
    ("cells", "dates"),
    [
        ("43902 43903", ["2020-03-12", "2020-03-13"]),
        ("1583971200 1584057600", ["2020-03-12", "2020-03-13"]),
        ("201912 202001", ["2019-12-01", "2020-01-01"]),
        ("2019M12 2020M01", ["2019-12-01", "2020-01-01"]),
        ("Dec-99 Jan-00", ["1999-12-01", "2000-01-01"]),
        ("31-Dec-19 31-Jan-20", ["2019-12-31", "2020-01-31"]),
        ("2.0200312e+07 20.200.313", ["2020-03-12", "2020-03-13"]),
        ("2019Q4 2020Q1", ["2019-10-01", "2020-01-01"]),
        ("2019 2020", ["2019-01-01", "2020-01-01"]),
        ("01.02.2020 01.03.2020", ["2020-02-01", "2020-03-01"]),
        ("12/31/65 1/3/66", ["1965-12-31", "1966-01-03"]),
        ("2020-03-06T00:00-05:00 2020-03-09T00:00-04:00", ["2020-03-06", "2020-03-09"]),
        (
            "2020-11-01T01:30-04:00 2020-11-01T01:00-05:00",
            ["2020-11-01 05:30Z", "2020-11-01 06:00Z"],
        ),
    ],
)
def test_other_calendars(read, cells, dates):
    series = read(table("Date,Close", "{d},{p}", cells.split(), [1, 2]))
    assert_right(series, pd.to_datetime(dates), [1, 2])


def test_times_in_a_column_of_their_own(read):
    series = read("Date,Time,Close\n2020-03-12,10:00,2\n2020-03-12,9:30,1\n")
    assert_right(series, pd.to_datetime(["2020-03-12 09:30", "2020-03-12 10:00"]), [1, 2])


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["$1,234.50", "(2.5)", "-$3"], [1234.5, -2.5, -3]),
        (["1\u202f234,5 €", "\u22122,5", "3,0-"], [1234.5, -2.5, -3]),
        (["1'234.5", "CHF 2", "1.5E+3"], [1234.5, 2, 1500]),
        (["12,34,567", "1.5K", ".5"], [1234567, 1500, 0.5]),
        (["0,38%", "n/a", "-1%"], [0.38, np.nan, -1]),
        (["1.234", "1.235", "1.236"], [1.234, 1.235, 1.236]),
    ],
)
def test_spellings_of_numbers(read, cells, values):
    assert_right(read(table("Date\tClose", "{d:%F}\t{p}", prices=cells)), prices=values)


@pytest.mark.parametrize(
    ("encoding", "heading"),
    [
        ("utf-16", "Clôture"),
        ("utf-16-be", "Close"),
        ("utf-32", "Close"),
        ("cp1252", "Último"),
        ("mac_roman", "Clôture"),
        ("cp1250", "Zamknięcie"),
        ("cp1251", "Цена закрытия"),
        ("cp932", "終値"),
        ("gbk", "收盘价"),
        ("cp949", "종가"),
    ],
)
def test_encodings_and_languages(read, encoding, heading):
    content = table(f"Date,X,{heading}", "{d:%F},1,{p}").encode(encoding)
    if not encoding.startswith("utf"):
        with pytest.raises(sv.InputError, match=r"not UTF-8 text\. Pass the file's encoding="):
            read(content)
    series = read(content, encoding=None if encoding.startswith("utf") else encoding)
    assert series.name == heading
    assert_right(series)


def test_a_title_in_another_encoding_does_no_harm(read):
    assert_right(read(f"Börse Zürich\n{CLEAN}".encode("cp1252")))


@pytest.mark.parametrize(
    "text",
    [
        "998.5\n1002.25\n1010",
        "Kurs\n998,5\n1002,25\n1010",
        ",X\n0,998.5\n1,1002.25\n2,1010",
        "t;Close\n1;998,5\n2;1.002,25\n3;1.010",
        "Day,X\n1,998.5\n5,1002.25\n6,1010",
    ],
)
def test_files_with_no_dates_keep_their_order(read, text, capsys):
    assert_right(read(text), range(3))
    assert "no dates" in capsys.readouterr().err


def test_several_tickers(read):
    header = "Price,Close,Close,Open,Open\nTicker,AA,BB,AA,BB\nDate,,,,"
    text = table(header, "{d:%F},1,{p},2,3")
    assert_right(read(text, column="bb"))
    frame = read(text, sv.read_table)
    assert list(frame) == ["Close AA", "Close BB", "Open AA", "Open BB"]
    assert frame.iloc[0].tolist() == [1, 998.5, 2, 3]


@pytest.mark.parametrize(
    ("text", "message", "option", "first"),
    [
        ("01/02/2020,1\n01/03/2020,2", "on line 1.*dayfirst=", {"dayfirst": True}, ("02-01", 1)),
        ("01/02/2020,1\n01/03/2020,2", "dayfirst=False", {"dayfirst": False}, ("01-02", 1)),
        ("2020-01-02;1.234", "1.234 or 1234.*decimal=", {"decimal": ","}, ("01-02", 1234)),
        ('2020-01-02,"1,234"', "on line 1.*decimal=", {"decimal": "."}, ("01-02", 1234)),
        ("Date,A,B\n2020-01-02,1,2", "'A', 'B'. Pass column=", {"column": "b"}, ("01-02", 2)),
        ("2020-01-02,1,2", "'column_2'. Pass column=", {"column": 2}, ("01-02", 2)),
        (
            "2020-01-02,1\n2020-01-02,2",
            "lines 1 and 2.*duplicates=",
            {"duplicates": "last"},
            ("01-02", 2),
        ),
        (
            "From,To,Close\n2020-01-02,2020-01-03,1",
            "Pass date_column=",
            {"date_column": "To"},
            ("01-03", 1),
        ),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(read, text, message, option, first):
    with pytest.raises(sv.InputError, match=message):
        read(text)
    assert_right(read(text, **option)[:1], [pd.Timestamp(f"2020-{first[0]}")], [first[1]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("Date,Close\n", "no rows of numbers"),
        ("Date,X\n2020-03-12,\n", "No column holds numbers"),
        ("Date,Close,Volume\n2020-03-12,,5", "'Close' has no values"),
        ("Date,Open,Close\n2020-03-12,1,5 ducats", "'5 ducats' on line 2"),
        ("Tag,Kurs\n2020-03-12,1,5\n2020-03-13,1,6", "Line 2 has 3 cells"),
        (CLEAN + "Marhc 17 2020,1", "on line 5, which is not a date"),
        ("31/12/19,1\n31/12/20,2", "may have the year first"),
        ("20-02-28,1\n20-03-02,2", "may have the year first"),
        (table("Date,Close", "{d.day}. März 2020,{p}"), "on line 2, which is not a date"),
        (table("Date,Close", "{d:%d.%m.%Y} 17.30,{p}"), "on line 2, which is not a date"),
        (table("Date,Close", '="{d:%F}",="{p}"'), "on line 2, which is not a number"),
        (table("Date,Close,Note", "{d:%F},{p},a;1;2"), "text that holds the separator"),
        (table('"Open","Close"', '"{d:%F}",1,{p}'), "Head every column"),
        ("".join(f'"{line}"\n' for line in CLEAN.split()), "each in a cell of its own"),
        (CLEAN.replace("\n2020-03-13", "\n# checked,2\n2020-03-13"), "line 3, which is not a date"),
        (table("Date\tClose", "{d:%F}\t{p}", prices=["998", "1.002", "1.010"]), "1.002 or 1002"),
        ("<!DOCTYPE html><p>403", "HTML"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "damaged"),
        (b"PK\x03\x04abc", "damaged"),
        (np.random.default_rng(0).bytes(5000), "not text"),
        (CLEAN.encode("utf-16")[:-1], "on line 4.*encoding="),
        (CLEAN.replace("1002.25", "1,002.25"), "Line 3 has 3 cells"),
        (CLEAN.replace("1002.25", '"1002.25'), "Line 3 has a quote"),
        (CLEAN.replace("1002.25", "10O2"), "'10O2' on line 3"),
        (CLEAN.replace("1002.25", '"1002,25"'), "mixes decimal marks"),
        (CLEAN.replace(",9", ",$9").replace(",1", ",€1"), "mixes units"),
        (CLEAN.replace("03-13", "02-30"), "on line 3, which is not a real date"),
        (CLEAN.replace("2020-03-12", "2020-O3-12"), "on line 2, which is not a date"),
        (CLEAN.replace("2020-03-16", "20200-03-16"), "on line 4, which is not a date"),
        (CLEAN.replace("2020-03-12", ""), "on line 2, which is not a date"),
        (CLEAN.replace("2020-03-13", ""), "on line 3, which is not a date"),
        (table("Date,Close,Open", "{d:%F},{p},1")[:-5], "Line 4 has 2 cells.*cut short"),
        ("13/01/2020,1\n01/14/2020,2", "mix two orders"),
        ("2020-12-01,1\n13/01/2020,2\n14/01/2020,3\n2020-01-02,4", "swapped day and month"),
        ("Date,Close\nMar-13,1\nMar-12,2\nMar-11,3", "no year"),
        ("Pvm,Close\n13 maalis 2020,1\n12 maalis 2020,2", "not a date.*date_column=False"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_broken_files_are_refused_by_line(read, content, message):
    with pytest.raises(sv.InputError, match=rf"prices\.csv: .*{message}"):
        read(content)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"column": "Clsoe"}, "Did you mean 'Close'"),
        ({"column": "Date"}, "holds the dates"),
        ({"column": 1.0}, "a name or a position"),
        ({"decimal": ","}, "'998.5' on line 2"),
        ({"decimal": "comma"}, "decimal must be"),
        ({"dayfirst": "yes"}, "True or False"),
        ({"encoding": "klingon"}, "Unknown encoding"),
        ({"duplicates": "mean"}, "Choose from"),
        ({"sheet": 0}, "not a workbook"),
    ],
)
def test_bad_options(read, options, message):
    with pytest.raises(sv.InputError, match=message):
        read(CLEAN, **options)


def test_bad_paths(tmp_path):
    for path, message in [(tmp_path, "cannot be opened"), (tmp_path / "no", "cannot"), (1, "path")]:
        with pytest.raises(sv.InputError, match=message):
            sv.read_series(path)


def save_workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_workbooks(tmp_path):
    path, values = tmp_path / "book.xlsx", [1.234, 1.235, 1.236]
    data = [["Titel"], [], [None, "Datum", "Kurs"], *zip([None] * 3, DAYS, values, strict=True)]
    notes = [["Made on", dt.datetime(2024, 1, 1)], ["Version", 2]]
    assert_right(sv.read_series(save_workbook(path, Notes=notes, Data=data)), prices=values)
    save_workbook(path, Data=data, Second=[line.split(",") for line in CLEAN.split()])
    with pytest.raises(sv.InputError, match=r"'Data', 'Second'\. Pass sheet="):
        sv.read_series(path)
    assert_right(sv.read_series(path, sheet="second"))
    with pytest.raises(sv.InputError, match="each in a cell of its own"):
        sv.read_series(save_workbook(path, Pasted=[[line] for line in CLEAN.split()]))


def test_files_over_the_limit_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("jaxsv.files.formats.LARGEST_FILE", 10**6)
    (tmp_path / "large.csv").write_bytes(bytes(10**6 + 1))
    with zipfile.ZipFile(tmp_path / "large.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "")
        archive.filelist[0].file_size = 10**9
    for name in ("large.csv", "large.xlsx"):
        with pytest.raises(sv.InputError, match="over the limit of 1 MB"):
            sv.read_series(tmp_path / name)


@st.composite
def saved_files(draw):
    def pick(*choices):
        return draw(st.sampled_from(choices))

    days = pd.bdate_range(draw(st.dates(dt.date(1970, 1, 1), dt.date(2024, 1, 1))), periods=15)
    prices = np.array(draw(st.lists(st.integers(1, 10**9), min_size=15, max_size=15))) / 100
    separator, marks = pick(",", ";", "\t", "|"), pick(",.", ".,", " ,", "'.", ["", "."], ["", ","])
    form = pick("%F", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%b %d, %Y", "%Y%m%d", "%F %T-05:00")
    unit, translation = pick("{}", "${}", "{} €"), dict(zip(b",.", marks, strict=True))
    rows = [
        [f"{day:{form}}", "7", unit.format(f"{price:,.2f}".translate(translation))]
        for day, price in zip(days, prices, strict=True)
    ][:: pick(1, -1)]
    rows.insert(draw(st.integers(0, 15)), pick([], ["", "", ""]))
    header = pick(["Date", "Open", "Close"], ["DATUM", "ERÖFFNUNG", "SCHLUSS"])
    step, always = pick(1, -1), pick(True, False)
    rows = [*pick([], [["Prices of 2020"], []]), *(row[::step] for row in [header, *rows])]
    lines = [
        separator.join(f'"{cell}"' if always or separator in cell else cell for cell in row)
        for row in rows + pick([], [["Source: an exchange"]])
    ]
    text = pick("\n", "\r\n", "\r").join(lines)
    encoding = pick("utf-8", "utf-8-sig", "utf-16", "cp1252")
    return text.encode(encoding), encoding if encoding == "cp1252" else None, days, prices


@settings(max_examples=60)
@given(saved_files())
def test_any_way_of_saving_reads_the_same(read, saved):
    content, encoding, days, prices = saved
    assert_right(read(content, encoding=encoding), days, prices)


@settings(max_examples=120)
@given(st.integers(0, len(CLEAN)), st.integers(0, 3), st.text('019,;."-/ \n\0:eé²', max_size=3))
def test_a_slip_never_crashes_or_changes_other_rows(read, start, length, typed):
    text = CLEAN[:start] + typed + CLEAN[start + length :]
    try:
        series = read(text)
    except sv.InputError:
        return
    for day, price in zip(DAYS, PRICES, strict=True):
        if re.search(rf"^{day:%F},{price:g}$", text, re.M) and day in series.index:
            assert series[day] == price
