"""The commands on one series. Each gives its result as text and as data for JSON."""

import re
import warnings
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar, cast

import pandas as pd

import jaxsv as sv
from jaxsv.analysis.forecast import reshaping
from jaxsv.analysis.forecast.risk import check_level
from jaxsv.command import var
from jaxsv.command.arguments import SAMPLING, VAR_FLAGS, given
from jaxsv.command.history import reconcile_series, refit
from jaxsv.command.outlook import TrendFit, about, as_steps, outlook, position, risk_table
from jaxsv.command.outputs import Result, Writers, note, write_csv, write_plot
from jaxsv.command.series import Returns, SeriesModel, read_returns
from jaxsv.errors import InputError, check_choice, check_count, one_line, spell
from jaxsv.families.registry import SHORT_NAMES, make_problem
from jaxsv.inputs.calendar import as_dates
from jaxsv.results.backtest import Backtest
from jaxsv.results.display import Report
from jaxsv.results.sampled import warn_of_problems

Outcome = TypeVar("Outcome")
RMSE = "rmse is the root mean squared error of the forecast of the mean over the horizon."


def _model(args: Namespace, name: str) -> SeriesModel:
    model = SHORT_NAMES[check_choice("model", name, SHORT_NAMES)]
    if name.lower() == var.NAME:
        raise InputError("This command takes one series. Compare VARs by sv.backtest, in Python.")
    if args.measure and not model.of_returns:
        raise InputError(f"{name} takes no --measure. Leave it out.")
    return replace(model, seasonality=args.seasonality)


def _fit(args: Namespace, data: Returns, model: SeriesModel) -> sv.Fit:
    note(f"Fitting {model.label}.")
    fitted = sv.fit(data.y, model, measure=data.measure, **given(args, SAMPLING))
    if args.command == "compare" and fitted.sample_stats["lp"].shape[1] < args.draws:
        raise KeyboardInterrupt  # Ctrl-C stops all, not just this model
    return fitted


def _backtest(args: Namespace, data: Returns, model: SeriesModel) -> Backtest:
    note(f"Backtesting {model.label}.")
    start = args.start or str(len(data.y) // 2)
    dated = as_dates(data.y.index) is not None
    # Four digits are a year wherever there are dates.
    counted = re.fullmatch(r"-?\d+", start) and not (
        args.start and dated and len(start) in (4, 8) and start[0] != "-"
    )
    options = given(args, ("refit_every", "window", "horizon", *SAMPLING))
    options |= {"levels": args.level, "measure": data.measure, **position(args, data.unit)}
    return sv.backtest(data.y, model, start=int(start) if counted else start, **options)


def _check_risk(args: Namespace) -> None:
    """Refuse a bad level or count, before any work is done."""
    check_level(args.level)
    for option, count in given(args, ("steps", "horizon", "refit_every", "futures")).items():
        check_count(spell(option), count, least=2 if option == "futures" else 1)


def fit(args: Namespace, writers: Writers) -> Result:
    if args.model.lower() == var.NAME:
        return var.fit(args, writers)
    if flags := list(given(args, VAR_FLAGS)):
        raise InputError(f"{spell(flags[0])} is for a VAR. Pass --model var, or leave it out.")
    model = _model(args, args.model)
    _check_risk(args)
    returns = read_returns(args, [model])
    fitted = _fit(args, returns, model)
    writers["out"] = fitted.save
    writers["csv"] = lambda name: write_csv(name, _by_day(fitted))
    writers["plot"] = lambda name: write_plot(name, fitted.plot)
    return outlook(args, fitted, returns.unit)


def _usable(file: str, fitted: sv.Fit) -> sv.Fit:
    """Refuse a loaded fit unless it is of one series, and by a built-in model."""
    if fitted.y.ndim > 1:
        raise InputError(
            f"{file} is a fit of several series. Open it with sv.load, and use its methods, such "
            f"as update. That of a portfolio can also go to jaxsv risk --from."
        )
    if not fitted._problem.model.has_code:
        raise InputError(f"{file} is a fit of a model of your own. Open it with sv.load.")
    if not fitted.model.of_returns and {"coef", "coef_sd"} & set(fitted.draws):
        raise InputError(f"{file} is a fit with regressors. Open it with sv.load.")
    return fitted


def update(args: Namespace, writers: Writers) -> Result:
    _check_risk(args)
    saved = fitted = _usable(args.fit, sv.load(args.fit))
    if (args.measure is None) == ("measure_sd" in saved.draws):
        raise InputError(
            "The fit has no measure. Leave out --measure."
            if args.measure
            else "The fit has a measure. Pass the --measure that it was made with."
        )
    returns = read_returns(args, [saved.model])
    history, unit = reconcile_series(args, saved, returns.y, returns.measure), returns.unit
    y, added = history.table.iloc[:, 0].rename(saved.y.name), history.added
    note(
        f"Adding {len(added):,} new value(s)." if len(added) else f"{args.file} has no new values."
    )
    if len(history.corrected):
        fitted = refit(saved, y, history, args.check, history.change)
    elif len(added):
        measure = None if history.measure is None else history.measure[added]
        fitted = saved.update(y[added], measure=measure, check=args.check)
    if fitted is not saved or args.out != args.fit:
        writers["out"] = fitted.save
    writers["plot"] = lambda name: write_plot(name, fitted.plot)
    text, data = outlook(args, fitted, unit)
    return Result(text, data | {"added": len(added)})


def _by_day(fitted: sv.Fit) -> pd.DataFrame:
    """Tabulate the series, any trend and in-mean coefficient, and the volatility."""
    states = [] if fitted.model.of_returns else ["trend", *["beta"] * fitted.model.in_mean]
    tables = [cast(TrendFit, fitted).state(name).add_prefix(f"{name}_") for name in states]
    return pd.concat([fitted.y, *tables, fitted.volatility().add_prefix("volatility_")], axis=1)


def _models(args: Namespace) -> list[SeriesModel]:
    if not (names := " ".join(args.models).replace(",", " ").split()):
        raise InputError("--models names no model. Pass some, such as sv svl.")
    return list(dict.fromkeys(_model(args, name) for name in names))


def _each(
    args: Namespace, run: Callable[[Namespace, Returns, SeriesModel], Outcome]
) -> tuple[Returns, dict[str, Outcome]]:
    """Read the returns, and give them with the outcome of `run` for each model."""
    models, outcomes = _models(args), {}
    data = read_returns(args, models)
    for model in models:  # so that the last model is not refused after the first has run
        make_problem(data.y, model, args.priors, args.check, measure=data.measure, zeros=args.zeros)
    for model in models:
        with warnings.catch_warnings(record=True) as caught:
            outcomes[model.label] = run(args, data, model)
        for warning in caught:
            whose = f"{model.label}: " * (warning.category is sv.ConvergenceWarning)
            warnings.warn(f"{whose}{warning.message}", warning.category, stacklevel=1)
    return data, outcomes


def _ranking(subject: str, y: pd.Series, unit: str, table: pd.DataFrame, digits: int) -> Result:
    cells = table.rename_axis(None).to_string(float_format=f"{{:.{digits}f}}".format)
    title = f"{subject} of {y.count():,} observations of {one_line(y.name)} (unit: {unit})"
    rows = table.reset_index().to_dict("records")
    return Result(f"{title}, best first\n\n{cells}", about(y) | {"unit": unit, "models": rows})


def compare(args: Namespace, writers: Writers) -> Result:
    data, fits = _each(args, _fit)
    table = sv.compare(fits)
    writers["plot"] = lambda name: write_plot(name, lambda: sv.plot_comparison(table))
    return _ranking("Models", data.y, data.unit, table, 2)


def backtest(args: Namespace, writers: Writers) -> Result:
    _check_risk(args)
    data, tests = _each(args, _backtest)
    table = sv.compare(tests)
    best = tests[table.index[0]]
    writers["plot"] = lambda name: write_plot(name, best.plot)
    subject = "Forecasts" if args.horizon == 1 else f"{args.horizon}-period forecasts"
    if any(model.of_returns for model in _models(args)):
        lights = {name: test.coverage()["traffic_light"].iloc[0] for name, test in tests.items()}
        table = table.assign(traffic_light=pd.Series(lights))
        loss = {"side": args.side, "loss": best.value_at_risk.attrs["unit"]}
        footnote = f"Losses are of a {args.side} position, as a {loss['loss']}."
        footnote += f"\n{reshaping.NOTE}" * (data.measure is not None)
    else:
        errors = pd.DataFrame({n: x.forecasts["y"] - x.forecasts["mean"] for n, x in tests.items()})
        rmse = (errors**2).mean() ** 0.5 / args.horizon
        table, loss, footnote = table[["log_score", "difference", "se"]].assign(rmse=rmse), {}, RMSE
    text, ranking = _ranking(subject, best.forecasts["y"].rename(data.y.name), data.unit, table, 4)
    return Result(f"{text}\n\n{footnote}", ranking | {"horizon": args.horizon} | loss)


def forecast(args: Namespace, writers: Writers) -> Result:
    _check_risk(args)
    if isinstance(fitted := sv.load(args.file), sv.VARFit):
        return var.forecast(args, fitted, writers)
    fitted = warn_of_problems(_usable(args.file, fitted))
    ahead = fitted.forecast(args.steps, futures=args.futures)
    subject = "cumulative_y" if args.cumulative else "y"
    writers["plot"] = lambda name: write_plot(name, lambda: ahead.plot(subject))
    y, model = fitted.y, fitted.model.label
    series = "y" if y.name is None else one_line(y.name)
    title = f"Forecast of {series} by {model}, in the unit of the fit"
    if fitted.model.of_returns:
        table, loss = risk_table(ahead, args, args.cumulative)
        meaning = (
            f"The value at risk is the loss of a {args.side} position "
            f"{'up to' if args.cumulative else 'on'} that step, as a {loss['loss']}, with a "
            f"{100 * args.level:g}% chance of worse."
        )
        notes = [meaning, *ahead._notes]
    else:
        table, loss, notes = ahead.summary(subject), {}, ahead._notes
    data = {"model": model, **about(y), "cumulative": args.cumulative, **loss}
    return Result(Report(title, table, notes).text(), data | {"steps": as_steps(table)})
