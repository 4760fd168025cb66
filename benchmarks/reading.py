"""What `read_table` costs beside pandas, in CPU time, on simulated returns of 394 stocks."""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import jaxsv as sv


def cpu_seconds(read: Callable[[], object]) -> float:
    start = time.process_time()
    read()
    return time.process_time() - start


def main(rounds: int = 3) -> None:
    """Print the best time of each reader for each way of saving, and their ratio."""
    days = pd.bdate_range("2012-09-26", periods=3276, name="date")
    exact = pd.DataFrame(np.random.default_rng(0).standard_normal((len(days), 394)), days)
    exact = exact.add_prefix("S")
    rounded, prices = exact.round(2), (100 + exact).round(3)
    long = rounded.iloc[:, :50].rename_axis(columns="ticker").stack().rename("value")
    european = {"sep": ";", "decimal": ","}
    read_csv = partial(pd.read_csv, index_col=0, parse_dates=True)
    cases = {
        "CSV, two decimals": (rounded.to_csv, read_csv),
        "CSV, full precision": (exact.to_csv, read_csv),
        "CSV, prices such as 100.123": (partial(prices.to_csv, float_format="%.3f"), read_csv),
        "CSV, decimal commas": (partial(rounded.to_csv, **european), partial(read_csv, **european)),
        "CSV, long table of 50 stocks": (
            long.to_csv,
            lambda f: read_csv(f).pivot(columns="ticker"),
        ),
        "Parquet": (exact.to_parquet, pd.read_parquet),
        "Parquet, float32": (exact.astype("float32").to_parquet, pd.read_parquet),
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "stocks"
        for name, (write, read) in cases.items():
            write(path)
            readers = (partial(sv.read_table, path, quiet=True), partial(read, path))
            ours, theirs = np.min([list(map(cpu_seconds, readers)) for _ in range(rounds)], axis=0)
            print(f"{name}: jaxsv {ours:.2f} s, pandas {theirs:.2f} s, ratio {ours / theirs:.1f}")


if __name__ == "__main__":
    main()
