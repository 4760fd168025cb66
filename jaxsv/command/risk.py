"""`jaxsv risk`: a portfolio's risk from a file of prices and a file of weights."""

from argparse import Namespace
from functools import partial

import numpy as np
import pandas as pd

import jaxsv as sv
from jaxsv.analysis.forecast.risk import check_level
from jaxsv.command import holdings
from jaxsv.command.arguments import SAMPLING, given
from jaxsv.command.history import reconcile, refit
from jaxsv.command.outputs import Result, Writers, labels, note, period_of
from jaxsv.command.risk_page import HORIZONS, MEASURES, Risk, fixed, write_page
from jaxsv.errors import InputError, check_count
from jaxsv.files.cells.column import listed
from jaxsv.files.weights.reading import Book
from jaxsv.inputs.risk.weights import as_weights
from jaxsv.results.display import Report
from jaxsv.results.sampled import warn_of_problems

SHOWN, MOST_PAIRED, HISTORY = 10, 16, 250


def _fit(args: Namespace, Y: pd.DataFrame, weights: pd.Series) -> sv.PanelFit:
    Y = holdings.to_fit(args, Y, weights)
    usual = min(Y.shape[1] // 3, 8 if Y.shape[1] < 100 else 10)
    model = sv.FactorModel(usual if args.factors is None else args.factors)
    note(f"Fitting {model.label} to {Y.shape[1]:,} series of {len(Y):,} {period_of(Y.index)}s.")
    return sv.fit(Y, model, **given(args, SAMPLING))


def _load(args: Namespace, weights: pd.Series) -> sv.PanelFit:
    if (saved := sv.load(args.saved)).y.ndim == 1:
        raise InputError(f"{args.saved} is a fit of one series. Pass one from jaxsv risk --out.")
    if args.factors not in (None, getattr(saved.model, "factors", 0)):
        raise InputError(f"{args.saved} is a fit of {saved.model}. Leave out --factors or --from.")
    if len(absent := weights.index.difference(saved.y.columns)):
        raise InputError(
            f"{args.saved} was fitted without {listed(absent)}, which is held. Run once without "
            f"--from, and with --out."
        )
    return saved


def _update(
    args: Namespace, saved: sv.PanelFit, Y: pd.DataFrame, weights: pd.Series
) -> sv.PanelFit:
    """Add the file's new rows to a saved fit, or fit afresh if it is old or was corrected."""
    old = saved.y
    history = reconcile(args, saved, old, Y.reindex(columns=old.columns))
    new = history.table.loc[history.added]
    note(f"Adding {len(new):,} new row(s)." if len(new) else f"{args.file} has no new rows.")
    if reason := history.change or saved._reason_to_refit(len(new)):
        window = holdings.to_fit(args, history.table, weights)
        priors = None if window.columns.equals(old.columns) else args.priors
        return refit(saved, window, history, args.check, reason, priors)
    return warn_of_problems(saved.update(new, check=args.check) if len(new) else saved)


def _notes(fitted: sv.PanelFit, weights: pd.Series, period: str) -> list[str]:
    y, notes = fitted.y[weights.index], fitted._update_notes(period)
    if fitted.model.in_mean:
        notes.append("The saved fit has a term in the mean, which these figures leave out.")
    for name, column in y.items():
        if np.isnan(column.iloc[-1]):
            notes.append(f"{name!r} has no price after {labels(column.dropna().index)[-1]}.")
        elif column.count() < min(HISTORY, len(y) // 2):
            notes.append(f"{name!r} has only {column.count()} returns, so its risk is less sure.")
    return notes


def _measure(fitted: sv.PanelFit, book: Book, level: float) -> Risk:
    """Measure the risk, in the unit of the weights, with each holding compounded by itself."""
    y, period = fitted.y, period_of(fitted.y.index)
    weights = book.weights / (100 if book.in_money else 1)  # since the returns are in percent
    ahead = fitted._without_drift().forecast(HORIZONS[-1])
    losses = partial(ahead.contributions, weights, level, cumulative=True, simple="percent")
    parts = {days: losses(step=days)[list(MEASURES)] for days in HORIZONS}
    order = parts[1]["expected_shortfall"].abs().sort_values(ascending=False).index
    covariance, paired = ahead.covariance().loc[order, order], order[:MOST_PAIRED]
    shown = book.weights[order] * (1 if book.in_money else 100)
    table = pd.DataFrame({"weight": shown, "volatility": np.diag(covariance) ** 0.5})
    history = {
        "return": y[weights.index].fillna(0) @ weights,
        "volatility": fitted._past_volatility(as_weights(weights, y.columns)),
    }
    return Risk(
        as_of=labels(y.index)[-1],
        level=level,
        in_money=book.in_money,
        period=period,
        totals=pd.DataFrame({days: part.sum() for days, part in parts.items()}).T,
        volatility=float(weights[order] @ covariance @ weights[order]) ** 0.5,
        holdings=table.join([part.add_suffix(f"_{days}") for days, part in parts.items()]),
        history=pd.DataFrame(history).iloc[-HISTORY:],
        correlation=ahead.correlation().loc[paired, paired],
        model=f"{fitted.model.label}, with {y.shape[1]:,} series of {len(y):,} {period}s",
        warnings=fitted.problems + fitted._data_warnings,
        notes=_notes(fitted, weights, period),
        reading=book.notes,
    )


def _text(risk: Risk) -> str:
    def cells(table: pd.DataFrame) -> pd.DataFrame:
        return table.apply(
            lambda column: column.map(partial(fixed, usual=column.abs().max(), digits=4))
        )

    title = f"Risk after {risk.as_of} at {100 * risk.level:g}%, in {risk.unit}"
    first = risk.holdings.filter(regex="^(weight|volatility|.*_1)$").rename(
        columns=lambda x: x.removesuffix("_1")
    )
    one = f"one {risk.period}"
    largest = f"The largest {min(SHOWN, len(first))} of {len(first):,} contributions at {one}"
    volatility = f"Volatility over {one}: {fixed(risk.volatility, risk.volatility, 4)}"
    parts = (
        Report(
            title, cells(risk.totals.rename(index=risk.span)), [volatility, *risk.about_weights()]
        ),
        Report(largest, cells(first[:SHOWN]), risk.notes),
    )
    return "\n\n".join(part.text() for part in parts).rstrip()


def risk(args: Namespace, writers: Writers) -> Result:
    check_level(args.level)
    check_count("--window", args.window, holdings.FEWEST_RETURNS)
    Y, book = holdings.read_holdings(args)
    weights = book.weights
    saved = None if args.saved is None else _load(args, weights)
    fitted = _fit(args, Y, weights) if saved is None else _update(args, saved, Y, weights)
    with_paths = saved is not None and saved._run.paths.kept.size > 0
    writers["out"] = lambda name: fitted.save(name, paths=with_paths)
    report = _measure(fitted, book, args.level)
    writers["html"] = lambda name: write_page(name, report)
    data = {
        "model": fitted.model.label,
        "last": report.as_of,
        "level": args.level,
        "unit": report.unit,
        "period": report.period,
        "exposure": report.exposure,
        "volatility": report.volatility,
        "notes": report.reading + report.notes,
        "horizons": report.totals.reset_index(names=f"{report.period}s").to_dict("records"),
        "holdings": report.holdings.reset_index(names="ticker").to_dict("records"),
    }
    return Result(_text(report), data)
