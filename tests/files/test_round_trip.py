"""What pandas writes comes back as it was, and no file gives a traceback."""

import contextlib

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import jaxsv as sv
from tests.samples import SAMPLES, assert_reads, refusal, write

pytestmark = pytest.mark.filterwarnings("error")

NAMES = [
    ["Open", "High", "Low", "Close", "Adj Close", "Volume"],
    ["AAPL", "BRK.B", "^GSPC", "EURUSD=X", "NA", "MAR"],
    ["7203", "1801", "1802", "1803", "600519", "000001"],
    ["Zürich", "a, b", 'the "c"', "x;y", "10 year", "3M"],
    list(range(6)),
]
PRECISIONS = [None] * 9 + [f"%.{n}{kind}" for n in range(19) for kind in "fge"] + ["%.60f"]


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def random_index(rng, count):
    start = pd.Timestamp("1950") + pd.Timedelta(days=rng.integers(27_000))
    days = pd.date_range(start, periods=count, freq=pick(rng, ["B", "D", "W-FRI", "MS", "QE"]))
    bars = pd.date_range(start, periods=count + 1, freq=pick(rng, ["h", "5min", "s", "250ms"]))[1:]
    gappy = pd.Index(np.sort(rng.choice(2 * count, count, replace=False)))
    dated = pick(rng, [days, days, bars, bars.tz_localize("UTC").tz_convert("Asia/Tokyo")])
    return pick(rng, [dated, dated, dated.rename("Date"), pd.RangeIndex(count), gappy])


def random_table(rng):
    count, width = pick(rng, [3, 8, 40]), rng.integers(1, 7)
    noise = rng.standard_normal((count, width))
    values = pick(rng, [noise, np.exp(np.cumsum(noise / 100, axis=0))])
    values = values * 10 ** rng.uniform(-5, 9, pick(rng, [1, width]))
    gaps = rng.random(values.shape) < pick(rng, [0, 0.3])
    gaps[np.arange(count), rng.integers(width, size=count)] = gaps[1] = False
    values = np.where(gaps, np.nan, pick(rng, [values, values, values.round(), values.round(2)]))
    return pd.DataFrame(values, random_index(rng, count), pick(rng, NAMES)[:width])


def random_file(seed):
    """The text of a table, the options that it may need, and the table as it was written."""
    rng = np.random.default_rng(seed)
    frame, precision = random_table(rng), pick(rng, PRECISIONS)
    separator, decimal = pick(rng, [",.", ",.", ",.", "\t.", ";,"])
    dated = isinstance(frame.index, pd.DatetimeIndex)
    index = dated or str(frame.columns[0]).isdecimal() or rng.random() < 0.5
    text = frame.to_csv(
        sep=separator,
        decimal=decimal,
        float_format=precision,
        na_rep=pick(rng, ["", "", "NA", "NaN"]),
        index=index,
    )
    written = frame.map(lambda value: float((precision or "%r") % value))
    options = {} if separator == "," else {"decimal": decimal}
    return text, options, written if dated else written.reset_index(drop=True)


def assert_same(table, frame):
    assert list(table) == list(map(str, frame))
    assert list(table.index) == list(frame.index)
    assert_array_equal(table, frame)


@pytest.mark.parametrize("seeds", np.arange(400).reshape(4, -1), ids=lambda seeds: seeds[0])
def test_any_table_of_pandas_comes_back_as_it_was(tmp_path, seeds):
    for seed in seeds:
        text, options, written = random_file(seed)
        (path := tmp_path / f"{seed}.csv").write_bytes(text.encode())
        assert_same(sv.read_table(path, **options), written)


def test_any_parquet_table_comes_back_as_it_was(tmp_path):
    for seed in range(60):
        frame = random_table(np.random.default_rng(seed)).rename(columns=str)
        frame.to_parquet(path := tmp_path / f"{seed}.parquet")
        dated = isinstance(frame.index, pd.DatetimeIndex)
        assert_same(sv.read_table(path), frame if dated else frame.reset_index(drop=True))


def damaged(content, rng):
    pieces = [b"", b"\0", b"\n", b'"', b"\xff", b"9" * 30, "²٣".encode(), b"inf", b"1e999", b"_"]
    for _ in range(rng.integers(1, 5)):
        start = rng.integers(len(content) + 1)
        typed = pick(rng, [*pieces, *(bytes([c]) for c in b",;.-/: \t019e"), rng.bytes(2)])
        content = content[:start] + typed + content[start + pick(rng, [0, len(typed), 40]) :]
    return content


def test_no_damage_gives_a_traceback(tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "damaged"
    files = [f for f in sorted(SAMPLES.iterdir()) if f.is_file() and f.stat().st_size < 7000]
    outcomes = []
    for file in files * 15:
        path.write_bytes(damaged(file.read_bytes(), rng))
        with contextlib.suppress(sv.InputError):
            outcomes.append(sv.read_table(path).to_numpy())
    assert outcomes
    assert not any(np.isinf(values).any() for values in outcomes)


def test_long_decimals_are_not_dates():
    frame = pd.read_csv(SAMPLES / "long_decimals.csv", converters={"Close": float})
    assert_reads(sv.read_series(SAMPLES / "long_decimals.csv"), frame["Date"], frame["Close"])


@pytest.mark.parametrize("heading", ["Date", ""])
def test_volumes_that_spell_dates_are_not_dates(tmp_path, heading):
    days, volumes = ["2020-03-12", "2020-03-13"], [20190101, 20190102]
    path = write(tmp_path, f"{heading},Volume,Close", days, volumes, [1.5, 2.5])
    assert_reads(sv.read_table(path), days, [[20190101, 1.5], [20190102, 2.5]])


@pytest.mark.parametrize("cell", ["1_0", "inf", "-Infinity", "1e999"])
def test_what_only_python_calls_a_number_is_refused(tmp_path, cell):
    refusal(write(tmp_path, "Close", [1.5, 2.5, cell, 3.5]), f"'{cell}' on line 4")


@pytest.mark.parametrize(("late", "value"), [("1.234", 1234), ("1.234,5", 1234.5), ("2,5 ", 2.5)])
def test_a_cell_far_down_is_read_with_the_mark_of_its_column(tmp_path, late, value):
    days = pd.bdate_range("2020", periods=401)
    rows = map("{:%F};{}".format, days, ["998,5"] * 400 + [late])
    (path := tmp_path / "prices.csv").write_text("\n".join(["Date;Close", *rows]))
    assert_reads(sv.read_series(path), days, [998.5] * 400 + [value])
    path.write_text(path.read_text().removesuffix(late) + "2.5")
    refusal(path, "'2.5' on line 402, which mixes decimal marks")


@pytest.mark.parametrize("title", ["", "Rates\n"])
def test_names_that_could_be_numbers_stay_names(tmp_path, title):
    path = write(tmp_path, f"{title}DATE,DTB3,6M", ["2020-03-12", "2020-03-13"], [1, 2], [3, 4])
    assert list(sv.read_table(path)) == ["DTB3", "6M"]
