"""`jaxsv risk`: a portfolio's risk from a file of prices and a file of weights."""

import warnings
from argparse import Namespace
from functools import partial

import numpy as np
import pandas as pd

import jaxsv as sv
from jaxsv.analysis.forecast.risk import check_level
from jaxsv.command import holdings
from jaxsv.command.actions import Result, Writers
from jaxsv.command.arguments import SAMPLING, reword
from jaxsv.command.history import reconcile, refit
from jaxsv.command.outputs import labels, note, period_of
from jaxsv.command.risk_page import HORIZONS, MEASURES, Risk, fixed, write_page
from jaxsv.errors import InputError, check_count
from jaxsv.families.factor.checks import most_factors
from jaxsv.families.factor.diagnostics import typical_days
from jaxsv.families.factor.forecast.comovement import portfolio_moments
from jaxsv.families.returns.model import label
from jaxsv.files.cells.column import listed
from jaxsv.files.weights.reading import Book
from jaxsv.inputs.risk.weights import as_weights
from jaxsv.results.display import Report

SHOWN, MOST_PAIRED, HISTORY = 10, 16, 250


def _fit(args: Namespace, Y: pd.DataFrame, weights: pd.Series) -> sv.PanelFit:
    Y = holdings.to_fit(args, Y, weights)
    usual = max(min(Y.shape[1] // 3, 8 if Y.shape[1] < 100 else 10, most_factors(Y.shape[1])), 1)
    factors = usual if args.factors is None else args.factors
    model = sv.FactorModel(factors)
    note(f"Fitting {label(model)} to {Y.shape[1]:,} series of {len(Y):,} {period_of(Y.index)}s.")
    given = {name: x for name in SAMPLING if (x := getattr(args, name)) is not None}
    return sv.fit(Y, model, **given)


def _load(args: Namespace, weights: pd.Series) -> sv.PanelFit:
    if not isinstance(saved := sv.load(args.saved), sv.PanelFit):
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
    """The saved fit with the file's new rows. It is made anew if it is old, or was corrected."""
    old = saved.y
    history = reconcile(args, saved, old, Y.reindex(columns=old.columns))
    new = history.table.loc[history.added]
    note(f"Adding {len(new):,} new row(s)." if len(new) else f"{args.file} has no new rows.")
    if len(history.corrected) or saved._is_stale_after(len(new)):
        window = holdings.to_fit(args, history.table, weights)
        priors = None if window.columns.equals(old.columns) else args.priors
        return refit(saved, window, history, args.check, priors)
    fitted = saved.update(new, check=args.check) if len(new) else saved
    for category, texts in {
        sv.DataWarning: fitted._doubts,
        sv.ConvergenceWarning: fitted.problems,
    }.items():
        for text in texts:
            warnings.warn(text, category, stacklevel=1)
    return fitted


def _without_drift(fitted: sv.PanelFit) -> sv.PanelFit:
    """The fit with any term in the mean set to zero, as a saved fit may have one."""
    run = fitted._run
    params = {name: x * (name != "beta") for name, x in run.records.params.items()}
    records = run.records._replace(params=params)
    return sv.PanelFit(fitted._problem, fitted._settings, run._replace(records=records))


def _notes(fitted: sv.PanelFit, weights: pd.Series) -> list[str]:
    y, found = fitted.y[weights.index], fitted._update_notes()
    if fitted.model.in_mean:
        found.append("The saved fit has a term in the mean, which these figures leave out.")
    for name, column in y.items():
        if np.isnan(column.iloc[-1]):
            found.append(f"{name!r} has no price after {labels(column.dropna().index)[-1]}.")
        elif column.count() < min(HISTORY, len(y) // 2):
            found.append(f"{name!r} has only {column.count()} returns, so its risk is less sure.")
    return found


def _measure(fitted: sv.PanelFit, book: Book, level: float) -> Risk:
    """Each holding is compounded by itself, and a loss is in the unit of the weights."""
    weights, shares, period = book.weights, not book.in_money, period_of(fitted.y.index)
    ahead, scaled = (
        _without_drift(fitted).forecast(HORIZONS[-1]),
        weights if shares else weights / 100,
    )
    parts = {
        days: ahead.contributions(scaled, level, step=days, cumulative=True, simple="percent")[
            list(MEASURES)
        ]
        for days in HORIZONS
    }
    order = parts[1]["expected_shortfall"].abs().sort_values(ascending=False).index
    covariance = ahead.covariance().loc[order, order]
    table = pd.DataFrame(
        {
            "weight": weights[order] * (100 if shares else 1),
            "volatility": np.diag(covariance) ** 0.5,
        }
    )
    table = table.join([part.add_suffix(f"_{days}") for days, part in parts.items()])
    variance = portfolio_moments(typical_days(fitted._run), as_weights(scaled, fitted.y.columns))[1]
    y, paired = fitted.y, order[:MOST_PAIRED]
    history = pd.DataFrame(
        {"return": y[scaled.index].fillna(0) @ scaled, "volatility": np.sqrt(variance)}
    )
    return Risk(
        as_of=labels(y.index)[-1],
        level=level,
        in_money=book.in_money,
        period=period,
        totals=pd.DataFrame({days: part.sum() for days, part in parts.items()}).T,
        volatility=float(scaled[order] @ covariance @ scaled[order]) ** 0.5,
        holdings=table,
        history=history.iloc[-HISTORY:],
        correlation=ahead.correlation().loc[paired, paired],
        model=f"{label(fitted.model)}, with {y.shape[1]:,} series of {len(y):,} {period}s",
        warnings=[reword(text, "risk") for text in fitted.problems + fitted._doubts],
        notes=[text.replace("day(s)", f"{period}(s)") for text in _notes(fitted, weights)],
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
    check_count("--window", args.window, holdings.FEWEST)
    Y, book = holdings.read_holdings(args)
    weights = book.weights
    saved = None if args.saved is None else _load(args, weights)
    fitted = _fit(args, Y, weights) if saved is None else _update(args, saved, Y, weights)
    with_paths = saved is not None and saved._run.paths.kept.size > 0
    writers["out"] = lambda name: fitted.save(name, paths=with_paths)
    found = _measure(fitted, book, args.level)
    writers["html"] = lambda name: write_page(name, found)
    data = {
        "model": label(fitted.model),
        "last": found.as_of,
        "level": args.level,
        "unit": found.unit,
        "period": found.period,
        "exposure": found.exposure,
    }
    data |= {"volatility": found.volatility, "notes": found.reading + found.notes}
    totals = found.totals.rename_axis(f"{found.period}s")
    data["horizons"] = totals.reset_index().to_dict("records")
    data["holdings"] = found.holdings.rename_axis("ticker").reset_index().to_dict("records")
    return Result(_text(found), data)
