"""`fit`, `compare` and `forecast`. Each gives its result as text and as data for JSON."""

import math
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import pandas as pd

import jaxsv as sv
from jaxsv.analysis.risk import check_level
from jaxsv.command.arguments import READING, SAMPLING
from jaxsv.command.outputs import labels, note, write_csv, write_plot
from jaxsv.errors import InputError, check_count, one_line
from jaxsv.inputs.problem import make_problem
from jaxsv.models.model import Model, as_model, label, needs_decimals
from jaxsv.results.display import Report
from jaxsv.results.forecast import Forecast

Writers = dict[str, Callable[[str], None]]
"""By flag, how to write its file. An action adds each as soon as it can, to outlast an error."""


class Result(NamedTuple):
    text: str
    data: dict[str, Any]


def _returns(args: Namespace, models: list[Model]) -> tuple[pd.Series, str]:
    """The series to fit, and its unit."""
    if not 0 < args.scale < math.inf:
        raise InputError(f"--scale must be above zero, not {args.scale:g}.")
    y = sv.read_series(args.file, **{name: getattr(args, name) for name in READING})
    unit = "as in the file"
    if not args.returns:
        decimal = [label(model) for model in models if needs_decimals(model)]
        y, unit = sv.log_returns(y, percent=not decimal), "decimal" if decimal else "percent"
        why = f"as decimals, since {decimal[0]} has lognormal jumps" if decimal else "in percent"
        note(f"Took {len(y):,} log returns {why}.")
    return args.scale * y, unit if args.scale == 1 else f"{unit} times {args.scale:g}"


def _fit(args: Namespace, y: pd.Series, model: Model) -> sv.Fit:
    note(f"Fitting {label(model)}.")
    return sv.fit(y, model, **{name: getattr(args, name) for name in SAMPLING})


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
    y, unit = _returns(args, [model])
    fitted = _fit(args, y, model)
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
    data = {"model": label(model), **_about(y), "unit": unit, "level": level}
    return Result(text, data | {"parameters": fitted.summary().to_dict("index"), "next": day})


def _by_day(fitted: sv.Fit) -> pd.DataFrame:
    volatility = fitted.volatility().add_prefix("volatility_")
    return pd.concat([fitted.y, volatility], axis=1)


def _fits(args: Namespace, y: pd.Series, models: list[Model]) -> Iterator[tuple[str, sv.Fit]]:
    for model in models:
        with warnings.catch_warnings(record=True) as caught:
            fitted = _fit(args, y, model)
        for warning in caught:
            whose = f"{label(model)}: " * (warning.category is sv.ConvergenceWarning)
            warnings.warn(f"{whose}{warning.message}", warning.category, stacklevel=1)
        if fitted.draws["mu"].shape[1] < args.draws:  # Ctrl-C stops all, not just this model
            raise KeyboardInterrupt
        yield label(model), fitted


def compare(args: Namespace, writers: Writers) -> Result:
    names = " ".join(args.models).replace(",", " ").split()
    if not (models := list(dict.fromkeys(map(as_model, names)))):
        raise InputError("--models names no model. Pass some, such as sv svl.")
    y, unit = _returns(args, models)
    for model in models:  # so that the last model is not refused after the first has run
        make_problem(y, model, "default", args.check)
    table = sv.compare(dict(_fits(args, y, models)))
    writers["plot"] = lambda name: write_plot(name, lambda: sv.plot_comparison(table))
    cells = table.rename_axis(None).to_string(float_format="{:.2f}".format)
    series = one_line(y.name)
    text = f"Models of {y.count():,} observations of {series} (unit: {unit}), best first\n\n{cells}"
    rows = table.reset_index().to_dict("records")
    return Result(text, _about(y) | {"unit": unit, "models": rows})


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
