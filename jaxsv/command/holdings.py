"""From the files of `jaxsv risk` to returns and weights that suit each other."""

import difflib
from argparse import Namespace
from collections import defaultdict

import pandas as pd

import jaxsv as sv
from jaxsv._atomic import as_path
from jaxsv.api._portfolio_walk import FEWEST, STALE
from jaxsv.command.arguments import READING
from jaxsv.command.outputs import labels, note
from jaxsv.errors import InputError
from jaxsv.files.cells.column import listed
from jaxsv.files.options import Options
from jaxsv.files.weights import read_weights


def _weights(args: Namespace, names: pd.Index) -> pd.Series:
    given = {"quiet": True, "duplicates": "error", "decimal": args.decimal}
    options = Options(defaultdict(lambda: None, given), spread=False)
    weights = read_weights(as_path("--weights", args.weights), set(names), options)
    if len(unknown := weights.index[weights != 0].difference(names, sort=False)):
        by_case = {name.upper(): name for name in names}
        nearest = difflib.get_close_matches(unknown[0].upper(), by_case, 1)
        hint = f" Did you mean {by_case[nearest[0]]!r}?" if nearest else ""
        raise InputError(
            f"{args.weights} holds {listed(unknown)}, which {args.file} has no prices for.{hint} "
            f"Spell each ticker as its column is headed: {listed(names)}."
        )
    if not weights.any():
        raise InputError(f"Every weight in {args.weights} is zero. Give a holding some weight.")
    return weights[weights != 0]


def read_holdings(args: Namespace) -> tuple[pd.DataFrame, pd.Series]:
    """The log returns in percent of all series, and the weights of those that are held."""
    options = {name: getattr(args, name) for name in READING[1:]}
    prices = sv.read_table(args.file, args.column, **options)
    weights = _weights(args, prices.columns)
    for name in weights.index:
        if prices[name].iloc[-STALE:].isna().all():
            last = labels(prices[name].dropna().index)[-1]
            raise InputError(
                f"{name!r} is held, but has no price after {last}. If it was delisted, remove it "
                f"from {args.weights}. Otherwise add its prices."
            )
    return sv.log_returns(prices.loc[:, prices.count() > 1]).reindex(
        columns=prices.columns
    ), weights


def to_fit(args: Namespace, Y: pd.DataFrame, weights: pd.Series) -> pd.DataFrame:
    """The window of returns, less the series that are not held and say too little."""
    Y = Y.iloc[-args.window :]
    moves = (Y.fillna(0) != 0).sum()
    if len(young := (short := Y.columns[moves < FEWEST]).intersection(weights.index)):
        raise InputError(
            f"{young[0]!r} is held, but has only {moves[young[0]]} price change(s), and it needs "
            f"{FEWEST}. Until then, give its weight to a similar stock, or remove it if it is cash."
        )
    if len(short):
        note(f"Left out {listed(short)}, with no weight and fewer than {FEWEST} price changes.")
    return Y.drop(columns=short)
