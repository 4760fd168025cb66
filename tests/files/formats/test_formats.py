"""One table reads the same from every container, and none can unpack past the limit."""

import datetime as dt
import gzip
import io
import struct
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import jaxsv as sv
from jaxsv.files import formats
from tests.samples import SAMPLES, advised, assert_reads, refusal

DAYS = pd.bdate_range("2020-03-02", periods=20, name="Date")
PRICES = np.round(1.234 + np.arange(20) / 1000, 3)
FRAME = pd.DataFrame({"Open": 1.0, "Close": PRICES}, DAYS)
CSV = FRAME.to_csv().encode()
ROWS = [["Date", "Close"], *zip(DAYS.date, PRICES.tolist(), strict=True)]


def zipped(files):
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return out.getvalue()


def xlsx(rows, **settings):
    book = openpyxl.Workbook()
    for name, value in settings.items():
        setattr(book, name, value)
    for row in rows:
        book.active.append(row)
    book.save(out := io.BytesIO())
    return out.getvalue()


def rewritten(content, changes):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    for old, new in changes.items():
        assert any(old in part for part in parts.values())
        parts = {name: part.replace(old, new) for name, part in parts.items()}
    return zipped(parts)


def strict():
    old, new = b"http://schemas.openxmlformats.org/", b"http://purl.oclc.org/ooxml/"
    kinds = (b"spreadsheetml/2006/main", b"officeDocument/2006/relationships")
    changes = {old + kind: new + kind.replace(b"/2006", b"") for kind in kinds}
    return rewritten(xlsx(ROWS, iso_dates=True), changes)


def xls(rows, from_1904=False):
    book = xlwt.Workbook()
    book.dates_1904 = from_1904
    sheet, dated = book.add_sheet("Data"), xlwt.easyxf(num_format_str="yyyy-mm-dd")
    for n, row in enumerate(rows):
        for j, value in enumerate(row):
            sheet.write(n, j, value, *[dated] * isinstance(value, dt.date))
    book.save(out := io.BytesIO())
    return out.getvalue()


def stata(frame, **options):
    frame.to_stata(out := io.BytesIO(), **options)
    return out.getvalue()


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (path := tmp_path / "download").write_bytes(content)
        return path

    return save


KINDS = {
    "gz": lambda: gzip.compress(CSV),
    "zip": lambda: zipped({"a/": "", "a/p.txt": CSV, "README.txt": "", "__MACOSX/._p.csv": ""}),
    "zipped workbook": lambda: zipped({"p.xlsx": xlsx(ROWS), "terms.pdf": "%PDF"}),
    "parquet": FRAME.to_parquet,
    "parquet in a zone": FRAME[::-1].tz_localize("Asia/Tokyo").rename_axis(None).to_parquet,
    "parquet of float32": FRAME.astype("float32").reset_index().to_parquet,
    "old stata": lambda: stata(FRAME, version=114, convert_dates={"Date": "td"}),
    "stata": lambda: stata(FRAME, version=118),
    "xls": lambda: xls(ROWS),
    "xls of 1904": lambda: xls(ROWS, True),
    "xlsx of 1904": lambda: xlsx(ROWS, epoch=CALENDAR_MAC_1904),
    "strict xlsx": strict,
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_container_reads_the_same_and_is_refused_if_cut(saved, kind):
    content = KINDS[kind]()
    assert_reads(sv.read_series(saved(content)), DAYS, PRICES)
    refusal(saved(content[: len(content) // 2]), "cut short")


def test_a_workbook_says_where_its_day_numbers_start(saved):
    days = pd.date_range("2020-03-02", periods=20)  # no weekend tells
    rows = [ROWS[0], *zip((days - pd.Timestamp("1904")).days.tolist(), PRICES, strict=True)]
    for content in (xlsx(rows, epoch=CALENDAR_MAC_1904), xls(rows, True)):
        assert_reads(sv.read_series(saved(content)), days, PRICES)


@pytest.mark.parametrize("clock", [lambda t: t.time(), lambda t: t - t.normalize()])
def test_dates_and_times_in_separate_cells(saved, clock):
    times = pd.date_range("2020-03-02 20:00", periods=20, freq="30min")
    rows = [(t.normalize(), clock(t), price) for t, price in zip(times, PRICES, strict=True)]
    assert_reads(sv.read_series(saved(xlsx([["Date", "Time", "Close"], *rows]))), times, PRICES)


def test_a_formula_with_no_stored_value_is_no_blank(saved):
    content = xlsx([["Date", "Close", "Adj Close"], *([*row, "=1+1"] for row in ROWS[1:])])
    for reader in (sv.read_series, sv.read_table):
        refusal(saved(content), "Cell C2 has a formula with no stored value", reader)
    calculated = rewritten(content, {b"<f>1+1</f><v />": b"<f>1+1</f><v>2</v>"})
    assert_reads(sv.read_series(saved(calculated)), DAYS, [2] * 20)
    refusal(saved(xlsx([*ROWS, ["=A21+3", 1.5]])), "Cell A22 has a formula")
    refusal(saved(xlsx([*ROWS[:2], *[["=A2+1", 1.5]] * 9])), "Cell A3 has a formula")
    empty_text = rewritten(xlsx([*ROWS, ["2020-03-30", '=""']]), {b'"B22"': b'"B22" t="str"'})
    assert_reads(sv.read_series(saved(empty_text)), DAYS, PRICES)


def test_typed_tables_keep_their_shape(saved):
    wide = pd.concat({"AA": FRAME + 1, "BB": FRAME}, axis=1).swaplevel(axis=1)
    assert_reads(sv.read_series(saved(wide.to_parquet()), "BB"), DAYS, PRICES)
    long = pd.concat({"AA": FRAME + 1, "BB": FRAME}, names=["id"])
    assert_reads(sv.read_series(saved(long.to_parquet()), where={"id": "BB"}), DAYS, PRICES)
    labelled = saved(stata(long.reset_index().astype({"id": "category"})))
    refusal(labelled, "one of '[01]', '[01]'", where={"id": "BB"})
    assert_reads(sv.read_series(labelled, where={"id": 1}), DAYS, PRICES)


def test_the_row_numbers_of_a_filtered_table_are_not_dates(saved):
    table = sv.read_table(saved(FRAME.set_axis(range(40_000, 40_040, 2)).to_parquet()))
    assert table.equals(FRAME.reset_index(drop=True))


def test_parquet_without_pyarrow_names_the_extra(saved, monkeypatch):
    path = saved(FRAME.to_parquet())
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    refusal(path, r"jaxsv\[parquet\]")


def test_a_text_of_two_lines_is_one_cell_but_a_stray_quote_hides_no_row(saved):
    noted = FRAME.assign(Open=["split\nadjusted"] + [""] * 19).to_csv().encode()
    assert_reads(sv.read_series(saved(noted)), DAYS, PRICES)
    for stray in (
        b'id,Date,Close\n"A,2020-03-02,1\n"A,2020-03-03,2\nA,2020-03-04,3\n',
        b'Date,Note,Close\n2020-03-02,"a,1\n2020-03-03,b",2\n2020-03-04,c,3\n',
    ):
        refusal(saved(stray), "Line 2 has a quote that is not closed")


def test_archives_without_one_table(saved):
    refusal(saved(zipped({"a.csv": CSV, "b.csv": CSV})), "several files: 'a.csv', 'b.csv'")
    refusal(saved(zipped({})), "no table")
    refusal(saved(zipped({"mimetype": "", "content.xml": ""})), "save it as .xlsx or CSV")
    refusal(saved(gzip.compress(gzip.compress(CSV))), "archive within an archive")


def test_the_limit_is_on_unpacked_bytes(saved, monkeypatch):
    monkeypatch.setattr(formats, "LARGEST_FILE", 10**6)
    large = CSV + b"\n" * 10**6
    for content in (
        gzip.compress(large) + gzip.compress(b""),  # the last member declares the size
        zipped({"p.csv": large}),
        rewritten(xlsx(ROWS), {b"<sheetData>": b"<sheetData>" + b" " * 10**6}),
        pd.DataFrame({"Close": np.ones(130_000)}).to_parquet(row_group_size=50_000),
        FRAME.assign(note=[f"{day}" + " " * 60_000 for day in DAYS]).to_parquet(compression="gzip"),
    ):
        assert len(content) < 10**5
        refusal(saved(content), "Unpacked, the file is over the limit of 1 MB")
    understated = zipped({"p.csv": large}).replace(
        *(struct.pack("<I", n) for n in (len(large), 99))
    )
    refusal(saved(understated), "damaged")


def test_a_far_cell_cannot_exhaust_the_memory(saved):
    content = rewritten(xlsx([*ROWS, ["x"]]), {b'"A22"': b'"XFD1048576"'})
    refusal(saved(content), "1,048,576 rows and 16,384 columns")


def test_a_formula_stored_as_zero_is_refused_until_it_is_calculated(saved):
    path = SAMPLES / "formulas_stored_as_zero.xlsx"
    refusal(path, "Cell C3 has a formula with no stored value", column="Return")
    calculated = rewritten(path.read_bytes(), {b' fullCalcOnLoad="1"': b""})
    assert sv.read_series(saved(calculated), "Return").iloc[1:3].tolist() == [0, 0]


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("excel_1904_with_extension.xlsx", "Close"),
        ("stata_leap_second_times.dta", "close"),
        ("stata_repeated_labels.dta", "close"),
        ("parquet_integer_dates_newest_first.parquet", "close"),
    ],
)
def test_typed_files_start_on_their_true_date(name, column):
    series = sv.read_series(SAMPLES / name)
    assert series.name == column
    assert_reads(series, pd.bdate_range("2020-03-02", periods=30), 100 + np.arange(30) / 2)


def test_stata_times_with_leap_seconds_are_read_with_a_note(saved):
    times = pd.date_range("2017-01-01 00:00:27", periods=3, freq="h")
    content = stata(pd.DataFrame({"t": times, "close": PRICES[:3]}), write_index=False)
    series = sv.read_series(saved(content.replace(b"%tc\0", b"%tC\0")))
    assert_reads(series, times, PRICES[:3])
    assert "leap seconds late" in series.attrs["notes"][0]
    refusal(saved(content.replace(b"%tc\0", b"%-tC")), "format %-tC. Convert")


def test_a_stata_business_calendar_gives_no_dates():
    path = SAMPLES / "stata_business_calendar.dta"
    message = refusal(path, "business calendar .*%tbsp500")
    table = sv.read_table(path, **advised(message, "date_column"))
    assert (list(table), list(table.index)) == (["close"], list(range(200)))
    refusal(path, "business calendar", date_column="date")


@pytest.mark.parametrize(
    ("first", "frequency", "starts"),
    [
        ("2020Q1", "Q-MAR", ["2019-04-01", "2019-07-01"]),
        ("2020Q1", "Q-DEC", ["2020-01-01", "2020-04-01"]),
        ("2020", "Y-JUN", ["2019-07-01", "2020-07-01"]),
        ("2020-03-04", "W-SUN", ["2020-03-02", "2020-03-09"]),
    ],
)
def test_a_period_is_dated_by_its_start(saved, first, frequency, starts):
    frame = pd.DataFrame({"Close": PRICES[:2]}, pd.period_range(first, periods=2, freq=frequency))
    for table in (frame, frame.reset_index()):
        assert_reads(sv.read_series(saved(table.to_parquet())), starts, PRICES[:2])


@pytest.mark.parametrize("kind", ["float32", "float64", "Float32", "Float64"])
def test_typed_numbers_keep_their_gaps_and_codes(saved, kind):
    values = [1.234, np.nan, -99.99, np.inf, 12345678.0, 1.5e-7]
    path = saved(pd.DataFrame({"Close": values}, DAYS[:6]).astype(kind).to_parquet())
    refusal(path, "'inf' on line 4")
    series = sv.read_series(path, missing=[-99.99, "inf"])
    assert_reads(series, DAYS[:6], [1.234, np.nan, np.nan, np.nan, *values[4:]])
