"""The commands. Each gives its result as text and as data for JSON."""

import re
import warnings
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import jaxsv as sv
from jaxsv.analysis.diagnostics.plausibility import non_normality
from jaxsv.analysis.forecast import reshaping
from jaxsv.analysis.forecast.risk import check_level
from jaxsv.command import trends
from jaxsv.command.arguments import SAMPLING
from jaxsv.command.history import REVISION, History, reconcile, refit
from jaxsv.command.outputs import labels, note, write_csv, write_plot
from jaxsv.command.series import Returns, read_returns
from jaxsv.errors import InputError, check_count, one_line
from jaxsv.families.registry import series_kind
from jaxsv.families.returns.model import Model, as_model, is_gaussian, label
from jaxsv.families.state_space.trend import TREND_NAMES
from jaxsv.inputs.calendar import as_dates
from jaxsv.inputs.units import WHOLE
from jaxsv.results.backtest import Backtest
from jaxsv.results.display import Report, readable
from jaxsv.results.forecast import Forecast

Writers = dict[str, Callable[[str], None]]
"""By flag, how to write its file. An action adds each as soon as it can, to outlast an error."""


class Result(NamedTuple):
    text: str
    data: dict[str, Any]


def _options(args: Namespace, data: Returns) -> dict[str, Any]:
    """Those of the sampling that were given."""
    given = {name: x for name in SAMPLING if (x := getattr(args, name, None)) is not None}
    return given | {"measure": data.measure}


def _model(args: Namespace, name: str) -> Model | sv.TrendModel:
    if name.lower() not in TREND_NAMES:
        return replace(as_model(name), seasonality=args.seasonality)
    if args.measure:
        raise InputError(f"{name} takes no --measure. Leave it out.")
    return replace(TREND_NAMES[name.lower()], seasonality=args.seasonality)


def _position(args: Namespace, unit: str = "") -> dict[str, Any]:
    """The unit of the returns is known where the command took them."""
    known = args.simple is True and unit in WHOLE
    return {"side": args.side, "simple": unit if known else args.simple}


def _fit(args: Namespace, data: Returns, model: Any) -> sv.Fit:
    note(f"Fitting {label(model)}.")
    fitted = sv.fit(data.y, model, **_options(args, data))
    if args.command == "compare" and fitted.sample_stats["lp"].shape[1] < args.draws:
        raise KeyboardInterrupt  # Ctrl-C stops all, not just this model
    return fitted


def _backtest(args: Namespace, data: Returns, model: Any) -> Backtest:
    note(f"Backtesting {label(model)}.")
    start = args.start or str(len(data.y) // 2)
    dated = as_dates(data.y.index) is not None
    # Four digits are a year wherever there are dates.
    counted = re.fullmatch(r"-?\d+", start) and not (
        args.start and dated and len(start) in (4, 8) and start[0] != "-"
    )
    options = {"refit_every": args.refit_every, "window": args.window, "levels": args.level}
    options |= {"horizon": args.horizon, **_position(args, data.unit)}
    first = int(start) if counted else start
    return sv.backtest(data.y, model, start=first, **options, **_options(args, data))


def _misfit(fitted: sv.Fit) -> str | None:
    """What is clearly wrong with normal errors, if a fit has them."""
    if not is_gaussian(fitted.model) or not (
        faults := non_normality(fitted.residuals().to_numpy())
    ):
        return None
    return (
        f"The residuals are {faults}, which normal errors cannot be, so this value at risk may be "
        f"off. Try jaxsv fit --model svlu."
    )


def _about(y: pd.Series) -> dict[str, Any]:
    first, last = labels(y.index[[0, -1]])
    return {"series": y.name, "observations": int(y.count()), "first": first, "last": last}


def _risk(
    ahead: Forecast, args: Namespace, cumulative: bool, unit: str = ""
) -> tuple[pd.DataFrame, dict]:
    """A row for each step, and what its losses are."""
    options, prefix = (
        {"cumulative": cumulative, **_position(args, unit)},
        "cumulative_" * cumulative,
    )
    value_at_risk = ahead.value_at_risk(args.level, **options)
    variance = ahead.cumulative_variance if cumulative else np.exp(ahead.h)
    table = ahead.summary(f"{prefix}y")[["mean", "q2.5", "q97.5"]].assign(
        volatility=np.sqrt(variance).mean(0),
        value_at_risk=value_at_risk.to_numpy(),
        expected_shortfall=ahead.expected_shortfall(args.level, **options).to_numpy(),
    )
    if ahead.measure is not None:
        table["measure"] = ahead.summary(f"{prefix}measure")["mean"].to_numpy()
    return table, {"level": args.level, "side": args.side, "loss": value_at_risk.attrs["unit"]}


def _steps(table: pd.DataFrame) -> list[dict[str, Any]]:
    dates = [day if isinstance(day, str) else None for day in labels(table.index)]
    rows = enumerate(zip(dates, table.to_dict("records"), strict=True), 1)
    return [{"step": step, "date": date} | row for step, (date, row) in rows]


def _check_risk(args: Namespace) -> None:
    """Before any work is done."""
    check_level(args.level)
    for flag, least in {"steps": 1, "horizon": 1, "futures": 2}.items():
        if (count := getattr(args, flag, None)) is not None:
            check_count(f"--{flag}", count, least)


def _outlook(args: Namespace, fitted: sv.Fit, unit: str) -> Result:
    """The fit, and the risk over the horizon, or else the trend and the mean over it."""
    if isinstance(fitted.model, sv.TrendModel):
        text, found = trends.outlook(fitted, args.horizon, args.futures, unit)
        return Result(
            text, {"model": label(fitted.model), **_about(fitted.y), "unit": unit} | found
        )
    table, loss = _risk(fitted.forecast(args.horizon, futures=args.futures), args, True, unit)
    day, percent = _steps(table)[-1], f"{100 * args.level:g}%"
    span = "period" if args.horizon == 1 else f"{args.horizon} periods"
    when = f",{' to' * (args.horizon > 1)} {day['date']}" if day["date"] else ""
    lines = [
        f"{fitted}\n\nNext {span}{when} (unit: {unit})",
        f"Volatility: {readable(day['volatility'])}",
        f"Measure: {readable(day['measure'])}" if "measure" in day else None,
        f"Value at risk at {percent}: {readable(day['value_at_risk'])}",
        f"Expected shortfall at {percent}: {readable(day['expected_shortfall'])}",
        f"Losses are of a {args.side} position, as a {loss['loss']}.",
        advice := _misfit(fitted),
    ]
    data = {
        "model": label(fitted.model),
        **_about(fitted.y),
        "unit": unit,
        **loss,
        "advice": advice,
    }
    data |= {"parameters": fitted.summary().to_dict("index"), "next": day}
    return Result("\n".join(filter(None, lines)), data)


def fit(args: Namespace, writers: Writers) -> Result:
    model = _model(args, args.model)
    _check_risk(args)
    returns = read_returns(args, [model])
    fitted = _fit(args, returns, model)
    writers["out"] = fitted.save
    writers["csv"] = lambda name: write_csv(name, _by_day(fitted))
    writers["plot"] = lambda name: write_plot(name, fitted.plot)
    return _outlook(args, fitted, returns.unit)


def _load(file: str) -> sv.Fit:
    fitted = sv.load(file)
    if not isinstance(fitted.model, Model | sv.TrendModel):
        kind = "a model of your own" if isinstance(fitted, sv.Fit) else "several series"
        other = "" if isinstance(fitted, sv.Fit) else ", or pass it to jaxsv risk --from"
        raise InputError(f"{file} is a fit of {kind}. Open it with sv.load{other}.")
    if isinstance(fitted.model, sv.TrendModel) and {"coef", "coef_sd"} & set(fitted.draws):
        raise InputError(f"{file} is a fit with regressors. Open it with sv.load.")
    return fitted


def _history(args: Namespace, fitted: sv.Fit, returns: Returns) -> History:
    """The fit's y beside the file's. A measure counts as corrected only where both have one."""
    y, name = fitted.y, returns.y.name
    history = reconcile(args, fitted, y.to_frame(name), returns.y.to_frame(name))
    if len(history.corrected) and y.name not in (None, name):
        raise InputError(
            f"The fit is of {y.name!r}, and {name!r} in {args.file} has other past values. Pass "
            f"the --column that the fit was made with, or make a new fit."
        )
    if returns.measure is None or fitted._problem.measure is None:
        return history
    old = pd.Series(fitted._problem.measure, y.index)
    measure = returns.measure.reindex(history.table.index).fillna(old)
    ratio = measure.reindex(y.index) / old.where(old > 0)
    corrected = history.corrected.union(y.index[(ratio - 1).abs() > 2 * REVISION])
    if 2 * len(corrected) > max(old.index.isin(returns.measure.index).sum(), 2):
        raise InputError(
            f"Most past measures in {args.file} are not the fit's. Pass the --measure and "
            f"--measure-scale that the fit was made with, or make a new fit."
        )
    return history._replace(corrected=corrected, measure=measure)


def update(args: Namespace, writers: Writers) -> Result:
    _check_risk(args)
    saved = fitted = _load(args.fit)
    if (args.measure is None) == ("measure_sd" in saved.draws):
        raise InputError(
            "The fit has no measure. Leave out --measure."
            if args.measure
            else "The fit has a measure. Pass the --measure that it was made with."
        )
    returns = read_returns(args, [saved.model])
    history, unit = _history(args, saved, returns), returns.unit
    y, added = history.table.iloc[:, 0].rename(saved.y.name), history.added
    note(
        f"Adding {len(added):,} new value(s)." if len(added) else f"{args.file} has no new values."
    )
    if len(history.corrected):
        fitted = refit(saved, y, history, args.check)
    elif len(added):
        measure = None if history.measure is None else history.measure[added]
        fitted = saved.update(y[added], measure=measure, check=args.check)
    if fitted is not saved or args.out != args.fit:
        writers["out"] = fitted.save
    writers["plot"] = lambda name: write_plot(name, fitted.plot)
    text, data = _outlook(args, fitted, unit)
    return Result(text, data | {"added": len(added)})


def _by_day(fitted: sv.Fit) -> pd.DataFrame:
    volatility = fitted.volatility().add_prefix("volatility_")
    trend = trends.by_date(fitted) if isinstance(fitted.model, sv.TrendModel) else []
    return pd.concat([fitted.y, *trend, volatility], axis=1)


def _each(args: Namespace, run: Callable) -> tuple[Returns, dict[str, Any]]:
    """The returns, and the result of `run` for each model."""
    names, results = " ".join(args.models).replace(",", " ").split(), {}
    if not (models := list(dict.fromkeys(_model(args, name) for name in names))):
        raise InputError("--models names no model. Pass some, such as sv svl.")
    data = read_returns(args, models)
    for model in models:  # so that the last model is not refused after the first has run
        check = series_kind(model).problem
        check(data.y, model, args.priors, args.check, measure=data.measure, zeros=args.zeros)
    for model in models:
        with warnings.catch_warnings(record=True) as caught:
            results[label(model)] = run(args, data, model)
        for warning in caught:
            whose = f"{label(model)}: " * (warning.category is sv.ConvergenceWarning)
            warnings.warn(f"{whose}{warning.message}", warning.category, stacklevel=1)
    return data, results


def _ranking(subject: str, y: pd.Series, unit: str, table: pd.DataFrame, digits: int) -> Result:
    cells = table.rename_axis(None).to_string(float_format=f"{{:.{digits}f}}".format)
    title = f"{subject} of {y.count():,} observations of {one_line(y.name)} (unit: {unit})"
    rows = table.reset_index().to_dict("records")
    return Result(f"{title}, best first\n\n{cells}", _about(y) | {"unit": unit, "models": rows})


def compare(args: Namespace, writers: Writers) -> Result:
    data, fits = _each(args, _fit)
    table = sv.compare(fits)
    writers["plot"] = lambda name: write_plot(name, lambda: sv.plot_comparison(table))
    return _ranking("Models", data.y, data.unit, table, 2)


def backtest(args: Namespace, writers: Writers) -> Result:
    _check_risk(args)
    data, tests = _each(args, _backtest)
    table = sv.compare(tests)
    lights = {name: test.coverage()["traffic_light"].iloc[0] for name, test in tests.items()}
    best, table = tests[table.index[0]], table.assign(traffic_light=pd.Series(lights))
    writers["plot"] = lambda name: write_plot(name, best.plot)
    subject = "Forecasts" if args.horizon == 1 else f"{args.horizon}-period forecasts"
    outcomes = best.forecasts["y"].rename(data.y.name)
    if all(name in TREND_NAMES or name.startswith("TrendModel") for name in tests):
        text, found = _ranking(subject, outcomes, data.unit, trends.scores(tests, table), 4)
        return Result(f"{text}\n\n{trends.SCORES}", found | {"horizon": args.horizon})
    text, found = _ranking(subject, outcomes, data.unit, table, 4)
    loss = best.value_at_risk.attrs["unit"]
    text += f"\n\nLosses are of a {args.side} position, as a {loss}."
    if any(test.measure is not None for test in tests.values()):
        text += f"\n{reshaping.NOTE}"
    return Result(text, found | {"horizon": args.horizon, "side": args.side, "loss": loss})


def forecast(args: Namespace, writers: Writers) -> Result:
    _check_risk(args)
    fitted = _load(args.file)
    for problem in fitted.problems:
        warnings.warn(problem, sv.ConvergenceWarning, stacklevel=1)
    ahead = fitted.forecast(args.steps, futures=args.futures)
    subject = "cumulative_y" if args.cumulative else "y"
    writers["plot"] = lambda name: write_plot(name, lambda: ahead.plot(subject))
    y, model = fitted.y, label(fitted.model)
    series = "y" if y.name is None else one_line(y.name)
    title = f"Forecast of {series} by {model}, in the unit of the fit"
    data = {"model": model, **_about(y), "cumulative": args.cumulative}
    if isinstance(fitted.model, sv.TrendModel):
        report = Report(title, table := ahead.summary(subject), ahead._feedback_notes())
        return Result(report.text(), data | {"steps": _steps(table)})
    (table, loss), when = _risk(ahead, args, args.cumulative), "up to" if args.cumulative else "on"
    meaning = (
        f"The value at risk is the loss of a {args.side} position {when} that step, "
        f"as a {loss['loss']}, with a {100 * args.level:g}% chance of worse."
    )
    report = Report(title, table, [meaning, *ahead._shape_notes()])
    return Result(report.text(), data | loss | {"steps": _steps(table)})
