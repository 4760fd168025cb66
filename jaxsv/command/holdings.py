"""From the files of `jaxsv risk` to returns and weights of the same series."""

from argparse import Namespace
from collections import defaultdict

import pandas as pd

import jaxsv as sv
from jaxsv._atomic import as_path
from jaxsv.command.arguments import READING
from jaxsv.command.outputs import labels, note
from jaxsv.errors import InputError
from jaxsv.files.cells.column import listed
from jaxsv.files.options import Options
from jaxsv.files.reading import read_prices
from jaxsv.files.weights.reading import Book, read_weights
from jaxsv.inputs.risk.weights import FEWEST_RETURNS, STALE_ROWS


def read_holdings(args: Namespace) -> tuple[pd.DataFrame, Book]:
    """Read the log returns in percent of all series, and the holdings among them."""
    prices = read_prices(args.file, args.column, {name: getattr(args, name) for name in READING})
    given = {"quiet": True, "duplicates": "error", "decimal": args.decimal}
    options = Options(defaultdict(lambda: None, given), spread=False)
    book = read_weights(as_path("--weights", args.weights), list(prices.columns), options)
    for name in book.weights.index:
        if prices[name].iloc[-STALE_ROWS:].isna().all():
            last = labels(prices[name].dropna().index)[-1]
            raise InputError(
                f"{name!r} is held, but has no price after {last}. If it was delisted, remove it "
                f"from {args.weights}. Otherwise add its prices."
            )
        if prices[name].count() > FEWEST_RETURNS and prices[name].nunique() == 1:
            raise InputError(
                f"The price of {name!r} never changes. If it is cash, it adds no risk, so remove "
                f"it from {args.weights} and leave the other weights as they are."
            )
    returns = sv.log_returns(prices.loc[:, prices.count() > 1])
    return returns.reindex(columns=prices.columns), book


def to_fit(args: Namespace, Y: pd.DataFrame, weights: pd.Series) -> pd.DataFrame:
    """Return the window of returns, less the series that are not held and say too little."""
    Y = Y.iloc[-args.window :]
    moves = (Y.fillna(0) != 0).sum()
    if len(young := (short := Y.columns[moves < FEWEST_RETURNS]).intersection(weights.index)):
        raise InputError(
            f"{young[0]!r} is held, but has only {moves[young[0]]} price change(s), and it needs "
            f"{FEWEST_RETURNS}. Until then, give its weight to a similar stock."
        )
    if len(short):
        note(f"Left out {listed(short)}, with no weight and under {FEWEST_RETURNS} price changes.")
    if len(usable := Y.columns.drop(short)) < 3:
        raise InputError(
            f"{args.file} has enough prices only for {listed(usable)}, and a factor needs three "
            f"series. Add the prices of a related one, such as an index. It need not be held."
        )
    return Y[usable]
