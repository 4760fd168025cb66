"""A file of weights gives every holding, in the unit that it shows, or is refused by its cause."""

import re
from collections import defaultdict

import openpyxl
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import jaxsv as sv
from jaxsv.files.options import Options
from jaxsv.files.weights.reading import read_weights
from tests.samples import SAMPLES

NAMES = ["A", "B", "C", "0700", "NA", "ALDR", "BRCH", "CEDR", "DGWD"]


def read_file(path):
    given = defaultdict(lambda: None, quiet=True, duplicates="error")
    return read_weights(path, NAMES, Options(given, spread=False))


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    file = tmp_path_factory.mktemp("weights") / "w.csv"

    def read(text):
        file.write_text(text.replace("|", "\n"), encoding="utf-8")
        return read_file(file)

    return read


@pytest.mark.parametrize(
    ("text", "weights", "in_money"),
    [
        ("ticker,weight|A,510%|B,-500%", [5.1, -5], False),
        ("ticker,weight|A,$6|B,$4", [6, 4], True),
        ("A,$6|B,($4)", [6, -4], True),
        ("ticker,Weight (%)|A,0.6|B,0.4", [0.006, 0.004], False),
        ("ticker,% of NAV|A,60|B,40", [0.6, 0.4], False),
        ("ticker,weight_pct|A,60|B,40", [0.6, 0.4], False),
        ("ticker,fraction|A,6|B,-5", [6, -5], False),
        ("ticker,weight|A,2|B,-2", [2, -2], False),
        ("ticker,amount|A,0.6|B,0.4", [0.6, 0.4], True),
        ("ticker,Weight (EUR)|A,6|B,4", [6, 4], True),
        ("ticker,amount|A,$6|B,4", [6, 4], True),
        ('ticker,amount|A,"33,600"|B,50', [33600, 50], True),
        ("ticker;Betrag|A;33.600 €|B;50 €", [33600, 50], True),
        ("Symbol,Qty,Price,Market Value,% Of Account|A,2,3,6,60%|B,1,4,4,40%", [6, 4], True),
        ("ticker,Benchmark weight,Market value|A,0.5,6|B,0.5,4", [6, 4], True),
        ("ticker,weight,side|A,0.6,long|B,0.4,SHORT", [0.6, -0.4], False),
        ("ticker,weight,side|A,0.6,Buy|B,-0.4,Sell", [0.6, -0.4], False),
        ("L/S,ticker,amount|S,A,6|L,B,4", [-6, 4], True),
        ("Name,Equal Weight Fund|,ticker,weight|0,A,0.6|1,B,0.4", [0.6, 0.4], False),
    ],
)
def test_signs_and_headings_decide(read, text, weights, in_money):
    book = read(text)
    assert book.weights.to_dict() == pytest.approx(dict(zip("AB", weights, strict=True)))
    assert book.in_money == in_money


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A,0.6|B,0.4", "No sign and no heading"),
        ("ticker,position|A,0.6|B,0.4", "No sign and no heading"),
        ("ticker,weight|A,40|B,30|C,30", "100.0 times the capital. Head the column 'weight (%)'"),
        ("ticker,weight|A,600000|B,-400000", "'amount' if it is money"),
        ("ticker,Weight (%)|A,$6|B,$4", "conflicts with that heading"),
        ("ticker,market value|A,60%|B,40%", "conflicts with that heading"),
        ("ticker,weight|A,$6|B,40%", "mixes units"),
        ("ticker,amount|A,$6|B,€4", "mixes units"),
        ("ticker,weight|A,$6|B,0.4", "'0.4' on line 3, which lacks the $ sign"),
        ("ticker,weight|A,60 BPS|B,40 BPS", "no known currency"),
        ("ticker,Weight (bps)|A,1|B,2", "is no weight"),
        ("ticker,amount,currency|A,6,USD|B,4,JPY", "several currencies"),
        ('ticker,weight|A,"1,500"|B,"2,000"', "may be 1500 or 1.5"),
        ("ticker,shares|A,1|B,2", "count of shares"),
        ("ticker,Quantity|A,1|B,2", "count of shares"),
        ("ticker,price|A,$6|B,$4", "is no weight"),
        ("ticker,name,Gain %|A,a,6%|B,b,4%", "is no weight"),
        ("ticker,old weight,new weight|A,1,0|B,0,1", "may each be the weights"),
        ("ticker,weight,side|A,0.6,long|B,0.4,hedge", "'hedge' on line 3, which is no side"),
        ("ticker,weight,side|A,0.6,long|B,0.4,", "is no side"),
        ("ticker,weight,side|A,-0.6,long|B,0.4,long", "conflicts with the sign"),
        ("ticker,weight,side|A,-0.6,short|B,0.4,short", "conflicts with the sign"),
        ("ticker,weight,Term|A,0.6,Long|B,0.4,Short", "conflicts with the sign"),
        ("ticker,position,weight|A,short,0.6|B,short,0.4", "conflicts with the sign"),
        ("A,short,60%|B,long,40%", "conflicts with the sign"),
        ("ticker;Gewicht|A;1,125|B;1", "may be 1125 or 1.125"),
        ("ticker,quantity,amount|A,-2,6|B,1,4", "conflicts with the sign"),
        ("TSLA,0.5|CASH,n/a|A,0.3|B,0.2", "'CASH' on line 2 is cash"),
        ("ticker,weight|TSLA,0.5|CASH,n/a|A,0.3", "'CASH' on line 3 is cash"),
        ("TSLA,0.5|ticker,weight|A,0.3|B,0.2", "Line 1 looks like a holding of 'TSLA'"),
        ("TSLA,half|A,30%|B,20%", "'TSLA' on line 1 is 'half'"),
        ("ticker,weight|A,0,5|B,1", "'5' on line 2, which is under no heading"),
        ("ticker,weight,,|A,0.5,B,0.5", "under no heading"),
        ("ticker,weight|A,0.6|B,0.4|Source: us", "Correct or delete the line"),
        ("ticker,weight|A,0.6|B,0.4|Total,1", "is a total"),
        ("ticker,weight|A,0.6|B,0.4|,1", "Line 4 has no ticker"),
    ],
)
def test_a_refusal_names_the_cause(read, text, message):
    with pytest.raises(sv.InputError, match=re.escape(message)):
        read(text)


def test_the_exports_of_a_fund_and_a_broker():
    book = read_file(SAMPLES / "books/fund_percent.weights.csv")
    assert book.weights.tolist() == pytest.approx([0.0312, 0.0185, 0.0107, 0.0064])
    for name in ("fund_cash", "broker"):
        with pytest.raises(sv.InputError, match="is cash"):
            read_file(SAMPLES / f"books/{name}.weights.csv")


def test_a_workbook_cannot_tell_what_its_percentages_are(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Ticker", "Weight (%)"])
    book.active.append(["A", 0.4])
    book.active["B2"].number_format = "0%"
    book.save(path := tmp_path / "w.xlsx")
    with pytest.raises(sv.InputError, match="head the column 'fraction'"):
        read_file(path)
    book.active["B1"] = "fraction"
    book.save(path)
    assert read_file(path).weights.to_dict() == {"A": 0.4}


@settings(max_examples=15, derandomize=True, deadline=None)
@given(
    ticker=st.sampled_from(["TSLA", "CASH", "BRK B", "9984", "C"]),
    cell=st.sampled_from(["0.5", "40%", "$6", "n/a", "-", "half", ""]),
    title=st.sampled_from(["", "My book|", "Fund,Growth||"]),
)
@example(ticker="TSLA", cell="40%", title="")
@example(ticker="CASH", cell="n/a", title="")
@pytest.mark.parametrize("form", ["{0},{1}", "{1};{0}", "{0}\t{2}\t{1}", ",{0},{1},", "across"])
def test_no_holding_is_dropped_in_silence(read, form, ticker, cell, title):
    """One more row, anywhere in a good file, is held, refused, or named as skipped."""

    def write(rows):
        across = [",".join(row[j] for row in rows) for j in (0, 1)]
        return "|".join(across if form == "across" else [form.format(*row) for row in rows])

    held = [("A", "30%", "Some Inc"), ("0700", "20%", "Other Inc")]
    for rows in (held, [("ticker", "weight", "name"), *held]):
        assert read(write(rows)).weights.to_dict() == {"A": 0.3, "0700": 0.2}
        for n in range(len(rows) + 1):
            try:
                book = read(title + write([*rows[:n], (ticker, cell, "Third"), *rows[n:]]))
            except sv.InputError:
                continue
            assert {"A", "0700"} <= set(book.weights.index)
            if ticker not in book.weights:  # only a line with no size may pass for a title
                assert (ticker in NAMES, cell in ("", "half")) == (False, True)
                assert ticker in book.notes[-1]
