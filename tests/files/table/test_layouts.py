"""Long tables, codes for no value, and headers of every shape."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest

import jaxsv as sv
from jaxsv.command.arguments import READING, make_parser
from jaxsv.command.main import main
from tests.samples import SAMPLES, advised, assert_reads, refusal, write

READINGS = json.loads((SAMPLES / "readings.json").read_text())
DAYS = ["2020-03-12", "2020-03-13", "2020-03-16"]
A, B = [1.5, 2.5, 3.5], [7.5, 8.5, 9.5]


@pytest.mark.parametrize("name", sorted(READINGS.keys() - {"years_across.csv"}))
def test_awkward_files(name):
    right = READINGS[name]
    series = sv.read_series(SAMPLES / name, **right["options"])
    assert (series.name, len(series)) == (right["column"], right["rows"])
    dates = [pd.Timestamp(right[f"{end}_date"]) for end in ("first", "last")]
    assert_reads(series.iloc[[0, -1]], dates, [right["first_value"], right["last_value"]])


def complaint(path, capsys):
    assert main(["fit", str(path)]) == 2
    return capsys.readouterr().err.splitlines()[-1]


def by_flags(path, flags):
    args = make_parser().parse_args(["fit", str(path), *shlex.split(flags)])
    return sv.read_series(path, **{name: getattr(args, name) for name in READING})


def long_table(folder, a="AAA", b="B b"):
    return write(folder, "id,date,Close,Volume", [a] * 3 + [b] * 3, DAYS * 2, A + B, range(6))


@pytest.mark.parametrize(
    ("cell", "value"),
    [("B b", "b B"), ("000002", 2), ("2", "000002"), ("2.0", np.int64(2)), ("2", 2.0)],
)
def test_where_matches_text_and_numbers(tmp_path, cell, value):
    assert_reads(sv.read_series(long_table(tmp_path, "1", cell), where={"ID": value}), DAYS, B)


@pytest.mark.parametrize("first", ["AAA", "000001", "900001.0", "900 001", "it's A=1"])
def test_a_long_table_advises_where(tmp_path, first, capsys):
    path = long_table(tmp_path, first, "000002")
    message = refusal(path, "several series, told apart by 'id'")
    assert "duplicates=" not in message
    assert_reads(sv.read_series(path, **advised(message, "where")), DAYS, A)
    flags = complaint(path, capsys).split("Pass ")[1].removesuffix(", say.")
    assert_reads(by_flags(path, flags), DAYS, A)


def test_one_series_under_two_tickers_is_joined_with_a_note(tmp_path):
    for rows in [("AAB", DAYS, A), ("AABB", [*DAYS[:2], *DAYS[1:]], [*A[:2], *A[1:]])]:
        frame = sv.read_table(write(tmp_path, "ticker,date,Close", *rows))
        assert_reads(frame["Close"], DAYS, A)
        assert "rows that differ in 'ticker' joined into one series" in frame.attrs["notes"]


@pytest.mark.parametrize("names", [["NA", "RY"], ["037833100", "594918104"], ["600519", "000001"]])
def test_keys_keep_their_spelling(tmp_path, names):
    path = write(tmp_path, "date,id,X", DAYS * 2, np.repeat(names, 3), A + B)
    assert list(sv.read_table(path)) == names


def test_a_key_of_two_columns(tmp_path):
    keys = ["X"] * 6 + ["Y"] * 6, (["p"] * 3 + ["q"] * 3) * 2
    path = write(tmp_path, "land,item,date,value", *keys, DAYS * 4, A + A + B + A)
    message = refusal(path, "'item'", where={"land": "Y"})
    assert_reads(sv.read_series(path, **advised(message, "where")), DAYS, B)
    assert_reads(by_flags(path, "--where land=Y --where item=p"), DAYS, B)
    assert list(sv.read_table(path)) == ["X p", "X q", "Y p", "Y q"]


def test_read_table_spreads_a_long_table(tmp_path):
    path = long_table(tmp_path)
    assert list(sv.read_table(path)) == ["Close AAA", "Close B b", "Volume AAA", "Volume B b"]
    path = write(tmp_path, "date,id,X", DAYS[::-1] + DAYS[1:] * 2, "AAABBCC", A[::-1] + B[1:] * 2)
    frame = sv.read_table(path, where={"id": ["A", "B"]})
    assert list(frame) == frame.attrs["columns"] == ["A", "B"]
    assert_reads(frame, DAYS, np.transpose([A, [np.nan, *B[1:]]]))
    stocks = sv.read_table(SAMPLES / "long_table_two_stocks.csv", "Clsprc")
    assert stocks.iloc[-1].to_dict() == {"900001": 95.11, "900002": 19.72}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": {"id": "AAB"}}, "No row has 'AAB'.*one of 'AAA'"),
        ({"where": {"idd": "AAA"}}, "Did you mean 'id'"),
        ({"where": "id=AAA"}, "must be a dict"),
        ({"where": {"id": []}}, "must be a dict"),
        ({"where": {"id": None}}, "text or numbers"),
        ({"missing": {"a": 1}}, "text or numbers"),
    ],
)
def test_bad_choices(tmp_path, options, message):
    refusal(long_table(tmp_path), message, **options)


def test_where_needs_a_key_and_a_value(capsys):
    with pytest.raises(SystemExit):
        make_parser().parse_args(["fit", "prices.csv", "--where", "AAA"])
    assert "needs KEY=VALUE" in capsys.readouterr().err


def test_codes_for_no_value(tmp_path, capsys):
    days = pd.bdate_range("2020-01-06", periods=5)
    path = write(tmp_path, "Date,Close", days, [1.5, "B", "-99.990", "no trade", 2.5])
    message = refusal(path, "'B' on line 3")
    coded = [1.5, np.nan, -99.99, np.nan, 2.5]
    assert_reads(sv.read_series(path, **advised(message, "missing")), days, coded)
    assert "--missing B 'no trade' if" in complaint(path, capsys)
    gaps = [1.5, np.nan, np.nan, np.nan, 2.5]
    assert_reads(sv.read_table(path, missing=["b", -99.99, "no trade"])["Close"], days, gaps)
    assert_reads(by_flags(path, "--missing B -99.99 'no trade'"), days, gaps)


@pytest.mark.parametrize(
    ("header", "column"),
    [
        ("when,A,B\nfactors,1,0\ntransform,5,2", "B"),
        ("Date,A,B\nUnit,USD,USD", "B"),
        (",Prev,Adj\nDate,Price,Close", None),
        (",Real,Share\nDate,Price,Value", "value"),
        (",Real,Stock\nDate,Price,P", None),
    ],
)
def test_headers_of_several_lines(tmp_path, header, column):
    assert_reads(sv.read_series(write(tmp_path, header, DAYS, A, B), column), DAYS, B)


@pytest.mark.parametrize(
    "headings",
    [
        [*DAYS, "2020-03-17"],
        [f"3/{day}/20" for day in range(10, 14)],
        [f"{year} [YR{year}]" for year in range(1994, 1990, -1)],
    ],
)
def test_dates_along_the_header_are_refused(tmp_path, headings):
    path = write(tmp_path, f"Title\nName,{','.join(headings)}", "AB", *[[1.5, 2.5]] * 4)
    for reader in (sv.read_series, sv.read_table):
        refusal(path, "dates run across line 2. Transpose", reader)
        refusal(SAMPLES / "years_across.csv", "dates run across line 3", reader)


def test_tickers_that_look_like_years_are_not_dates(tmp_path):
    for days in (DAYS, [43902, 43903, 43906]):
        path = write(tmp_path, "Date,1801,1802,1803", days, A, B, A)
        assert_reads(sv.read_series(path, "1802"), DAYS, B)


def test_control_characters_never_reach_the_terminal(tmp_path, capsys):
    evil = "\x1b]0x\x07\x9b"
    path = write(tmp_path, f"id{evil},date{evil},X{evil}", [evil] * 3 + ["B"] * 3, DAYS * 2, A + B)
    sv.read_table(path)
    texts = [refusal(path, "series"), refusal(path, "No row", where={0: "C"})]
    texts += [refusal(path, "Nothing", column="Y"), refusal(tmp_path / "a\x1bb", "opened")]
    for text in [capsys.readouterr().err.strip(), *texts, complaint(path, capsys)]:
        assert text.isprintable()
        assert "\\x1b" in text
