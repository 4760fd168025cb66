"""What the commands report of the periods ahead: the risk of a return, or the trend of a rate."""

from argparse import Namespace
from typing import Protocol, cast

import numpy as np
import pandas as pd

import jaxsv as sv
from jaxsv.analysis.diagnostics.plausibility import non_normality
from jaxsv.command.outputs import Result, labels
from jaxsv.inputs.units import WHOLE
from jaxsv.results.display import readable
from jaxsv.results.forecast import Forecast


class TrendFit(Protocol):
    """What the fit of a trend model has beyond any other."""

    def state(self, name: str) -> pd.DataFrame: ...


def about(y: pd.Series) -> dict[str, object]:
    """Describe a series for JSON."""
    first, last = labels(y.index[[0, -1]])
    return {"series": y.name, "observations": int(y.count()), "first": first, "last": last}


def position(args: Namespace, unit: str) -> dict:
    """Return the options of a loss. They name the returns' unit where the command took them."""
    known = args.simple is True and unit in WHOLE
    return {"side": args.side, "simple": unit if known else args.simple}


def risk_table(
    ahead: Forecast, args: Namespace, cumulative: bool, unit: str = ""
) -> tuple[pd.DataFrame, dict]:
    """Return a row of risk figures for each step, and a description of the loss for JSON."""
    options, prefix = {"cumulative": cumulative, **position(args, unit)}, "cumulative_" * cumulative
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


def as_steps(table: pd.DataFrame) -> list[dict]:
    """Return the rows of a forecast for JSON, each with its step and any date."""
    dates = [day if isinstance(day, str) else None for day in labels(table.index)]
    rows = enumerate(zip(dates, table.to_dict("records"), strict=True), 1)
    return [{"step": step, "date": date} | row for step, (date, row) in rows]


def _until(last: dict) -> str:
    return f",{' to' * (last['step'] > 1)} {last['date']}" if last["date"] else ""


def _misfit(fitted: sv.Fit) -> str | None:
    """Say what is clearly wrong with normal errors, if a fit has them."""
    normal = fitted.model.errors == "normal" and not fitted.model.jumps
    if not (normal and (faults := non_normality(fitted.residuals().to_numpy()))):
        return None
    return (
        f"The residuals are {faults}, which normal errors cannot be, so this value at risk may be "
        f"off. Try jaxsv fit --model svlu."
    )


def _risk(args: Namespace, fitted: sv.Fit, ahead: Forecast, unit: str) -> Result:
    table, loss = risk_table(ahead, args, True, unit)
    last, percent = as_steps(table)[-1], f"{100 * args.level:g}%"
    span = "period" if args.horizon == 1 else f"{args.horizon} periods"
    lines = [
        f"Next {span}{_until(last)} (unit: {unit})",
        f"Volatility: {readable(last['volatility'])}",
        f"Measure: {readable(last['measure'])}" if "measure" in last else None,
        f"Value at risk at {percent}: {readable(last['value_at_risk'])}",
        f"Expected shortfall at {percent}: {readable(last['expected_shortfall'])}",
        f"Losses are of a {args.side} position, as a {loss['loss']}.",
        advice := _misfit(fitted),
    ]
    return Result("\n".join(filter(None, lines)), loss | {"advice": advice, "next": last})


def _trend(args: Namespace, fitted: sv.Fit, ahead: Forecast, unit: str) -> Result:
    trend = cast(TrendFit, fitted).state("trend").iloc[-1].to_dict()
    last = as_steps(ahead.summary("cumulative_y") / args.horizon)[-1]
    span = "Next period" if args.horizon == 1 else f"Mean of the next {args.horizon} periods"
    rows = {f"Trend at {labels(fitted.y.index)[-1]}": trend, span + _until(last): last}
    lines = [
        f"{title}: {readable(row['mean'])} "
        f"(95% interval {readable(row['q2.5'])} to {readable(row['q97.5'])})"
        for title, row in rows.items()
    ]
    return Result("\n".join([f"Unit: {unit}", *lines]), {"trend": trend, "next": last})


def outlook(args: Namespace, fitted: sv.Fit, unit: str) -> Result:
    """Report a fit, and the risk over the horizon, or else the trend and the mean over it."""
    ahead = fitted.forecast(args.horizon, futures=args.futures)
    text, figures = (_risk if fitted.model.of_returns else _trend)(args, fitted, ahead, unit)
    data = {"model": fitted.model.label, **about(fitted.y), "unit": unit}
    data["parameters"] = fitted.summary().to_dict("index")
    return Result(f"{fitted}\n\n{text}", data | figures)
