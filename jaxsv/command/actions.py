"""The commands. Each gives its result as text and as data for JSON."""

import re
import warnings
from argparse import Namespace
from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd

import jaxsv as sv
from jaxsv.analysis.diagnostics.plausibility import non_normality
from jaxsv.analysis.forecast.risk import check_level
from jaxsv.command.arguments import SAMPLING
from jaxsv.command.outputs import labels, note, write_csv, write_plot
from jaxsv.command.series import Returns, read_returns
from jaxsv.errors import InputError, check_count, one_line
from jaxsv.inputs.calendar import as_dates
from jaxsv.inputs.problem import make_problem
from jaxsv.models.model import Model, as_model, is_gaussian, label
from jaxsv.results.backtest import Backtest
from jaxsv.results.display import Report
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


def _fit(args: Namespace, data: Returns, model: Model) -> sv.Fit:
    note(f"Fitting {label(model)}.")
    fitted = sv.fit(data.y, model, **_options(args, data))
    if args.command == "compare" and fitted.draws["mu"].shape[1] < args.draws:
        raise KeyboardInterrupt  # Ctrl-C stops all, not just this model
    return fitted


def _backtest(args: Namespace, data: Returns, model: Model) -> Backtest:
    note(f"Backtesting {label(model)}.")
    start = args.start or str(len(data.y) // 2)
    dated = as_dates(data.y.index) is not None
    # Four digits are a year wherever there are dates.
    counted = re.fullmatch(r"-?\d+", start) and not (
        args.start and dated and len(start) in (4, 8) and start[0] != "-"
    )
    options = {"refit_every": args.refit_every, "window": args.window, "levels": args.level}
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
        f"off. Try --model svlu."
    )


def _about(y: pd.Series) -> dict[str, Any]:
    first, last = labels(y.index[[0, -1]])
    return {"series": y.name, "observations": int(y.count()), "first": first, "last": last}


def _risk(ahead: Forecast, level: float) -> pd.DataFrame:
    return ahead.summary()[["mean", "q2.5", "q97.5"]].assign(
        volatility=ahead.summary("volatility")["mean"].to_numpy(),
        value_at_risk=ahead.value_at_risk(level).to_numpy(),
        expected_shortfall=ahead.expected_shortfall(level).to_numpy(),
    )


def _steps(table: pd.DataFrame) -> list[dict[str, Any]]:
    dates = [day if isinstance(day, str) else None for day in labels(table.index)]
    rows = enumerate(zip(dates, table.to_dict("records"), strict=True), 1)
    return [{"step": step, "date": date} | row for step, (date, row) in rows]


def fit(args: Namespace, writers: Writers) -> Result:
    model, level = as_model(args.model), check_level(args.level)
    y, unit, _ = returns = read_returns(args, [model])
    fitted = _fit(args, returns, model)
    writers["out"] = fitted.save
    writers["csv"] = lambda name: write_csv(name, _by_day(fitted))
    writers["plot"] = lambda name: write_plot(name, fitted.plot)
    (day,) = _steps(_risk(fitted.forecast(1), level))
    when = f", {day['date']}" if day["date"] else ""
    text = (
        f"{fitted}\n\nNext period{when} (unit: {unit})\n"
        f"Volatility: {day['volatility']:.4g}\n"
        f"Value at risk at {100 * level:g}%: {day['value_at_risk']:.4g}\n"
        f"Expected shortfall at {100 * level:g}%: {day['expected_shortfall']:.4g}"
    )
    advice = _misfit(fitted)
    data = {"model": label(model), **_about(y), "unit": unit, "level": level, "advice": advice}
    return Result(
        f"{text}\n{advice}" if advice else text,
        data | {"parameters": fitted.summary().to_dict("index"), "next": day},
    )


def _by_day(fitted: sv.Fit) -> pd.DataFrame:
    volatility = fitted.volatility().add_prefix("volatility_")
    return pd.concat([fitted.y, volatility], axis=1)


def _each(args: Namespace, run: Callable) -> tuple[Returns, dict[str, Any]]:
    """The returns, and the result of `run` for each model."""
    names, results = " ".join(args.models).replace(",", " ").split(), {}
    if not (models := list(dict.fromkeys(map(as_model, names)))):
        raise InputError("--models names no model. Pass some, such as sv svl.")
    data = read_returns(args, models)
    for model in models:  # so that the last model is not refused after the first has run
        make_problem(data.y, model, "default", args.check, measure=data.measure, zeros=args.zeros)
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
    check_level(args.level)
    data, tests = _each(args, _backtest)
    table = sv.compare(tests)
    best = tests[table.index[0]]
    writers["plot"] = lambda name: write_plot(name, best.plot)
    return _ranking("Forecasts", best.forecasts["y"].rename(data.y.name), data.unit, table, 4)


def forecast(args: Namespace, writers: Writers) -> Result:
    steps, level = check_count("--steps", args.steps, 1), check_level(args.level)
    fitted = sv.load(args.file)
    if not isinstance(fitted, sv.Fit):
        raise sv.InputError(f"{args.file} is a fit of several series. Open it with sv.load.")
    for problem in fitted.problems:
        warnings.warn(problem, sv.ConvergenceWarning, stacklevel=1)
    ahead = fitted.forecast(steps)
    writers["plot"] = lambda name: write_plot(name, ahead.plot)
    table, y, model = _risk(ahead, level), fitted.y, label(fitted.model)
    series = "y" if y.name is None else one_line(y.name)
    title = f"Forecast of {series} by {model}, in the unit of the fit"
    meaning = f"The value at risk is the loss on that step with a {100 * level:g}% chance of worse."
    data = {"model": model, **_about(y), "level": level, "steps": _steps(table)}
    return Result(Report(title, table, [meaning]).text(), data)
