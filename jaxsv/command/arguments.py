"""The flags, and the library's messages reworded in terms of them."""

import argparse
import ast
import re
import shlex
from collections.abc import Callable
from functools import cache
from typing import Any

from jaxsv._version import __version__
from jaxsv.families.returns.model import SEASONALITIES, SHORT_NAMES
from jaxsv.families.state_space.trend import SEASONS_A_YEAR, TREND_NAMES
from jaxsv.files.dates.numeric_dates import DATE_FORMATS

COMMANDS = {
    "fit": "Fit a model, and give the next period's value at risk, or the trend.",
    "compare": "Rank models by marginal likelihood.",
    "backtest": "Rank models by their forecasts of the past.",
    "forecast": "Forecast from a saved fit.",
    "update": "Add a file's new rows to a saved fit, and give the value at risk.",
    "risk": "Report the risk of a portfolio, from a column of prices for each ticker.",
}
READING = (
    "column",
    "where",
    "missing",
    "dayfirst",
    "decimal",
    "date_column",
    "date_format",
    "sheet",
    "encoding",
    "duplicates",
)
SAMPLING = ("chains", "draws", "warmup", "seed", "zeros", "check", "priors")
PHRASES = {
    "dayfirst=True": "--dayfirst",
    "dayfirst=False": "--monthfirst",
    "date_column=False": "--no-dates",
    "check=False": "--no-check",
    "refit_every": "--refit-every",
    "such as factors=": "such as --factors ",
    "Use factors=": "Use --factors ",
    "start=": "--start ",
    "Give the model seasonality=": "Pass seasonality=",
    **{f"seasonality={x!r}": f"--seasonality {x}" for x in (*SEASONALITIES, *SEASONS_A_YEAR)},
    "simple='percent' or simple='decimal'": "--simple percent or --simple decimal",
    "Pass measure= with": "Pass --measure with",
    "Pass sv.log_returns(y), or": "Leave out --returns, or pass",
    "fit them as they are": "pass --returns",
    "Pass y / 100, or use jumps='normal', which suits any unit,": "Pass --scale 0.01,",
    "sv.Model(intercept=True) or an in-mean model": "a model such as masv or svm",
    "Multiply it by": "Use --measure-scale to multiply it by",
    "Set bad prices to NaN": "Empty the cells of bad prices",
}
RISK_PHRASES = {"fit them as they are": "give jaxsv risk their prices instead"}
FLAG = re.compile(r"(?<![\w'/-])--[a-z]+(?:-[a-z]+)*")
KEYWORD = re.compile(rf"\b({'|'.join(READING + SAMPLING)})=(?=([-\w'\"])?)")
TEXT = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
CHOICE = re.compile(rf"\b(?:where=(\{{(?:{TEXT}|[\d\[\]:, ])*\}})|missing=(\[(?:{TEXT}|, )*\]))")


def _as_flags(advice: re.Match[str]) -> str:
    def word(text: str) -> str:
        return shlex.quote(text) if text.isprintable() else f"${text!r}"

    try:
        given = ast.literal_eval(advice[1] or advice[2])
    except (SyntaxError, ValueError):  # a cell that only looks like advice
        return advice[0]
    if isinstance(given, list):
        return f"--missing {' '.join(map(word, given))}"
    pairs = [(key, v) for key, vs in given.items() for v in (vs if isinstance(vs, list) else [vs])]
    return " ".join(f"--where {word(f'{key}={value}')}" for key, value in pairs)


class _Where(argparse.Action):
    """Gathers each KEY=VALUE into the dict that the reader takes."""

    def __call__(self, parser: Any, namespace: Any, text: Any, option: Any = None) -> None:
        key, equals, value = text.partition("=")
        if not (key and equals):
            raise argparse.ArgumentError(self, f"needs KEY=VALUE, such as ticker=AAA, not {text!r}")
        namespace.where = namespace.where or {}
        namespace.where.setdefault(key, []).append(value)


@cache
def flags_of(command: str) -> set[str]:
    """The flags that a command has."""
    return set(FLAG.findall(_parsers()[1][command].format_usage()))


def _for_command(sentence: str, command: str, is_cause: bool) -> str:
    """The sentence with no advice to pass a flag that the command lacks.

    Such a flag of a saved fit is named with its command, and any other advice is left out.
    """
    lacking = set().union(*map(flags_of, COMMANDS)) - flags_of(command)
    advised = [flag for flag in FLAG.findall(sentence) if flag in lacking]
    if not advised or re.search(r"jaxsv \w+ -", sentence):
        return sentence
    owner = next(name for name in COMMANDS if advised[0] in flags_of(name))
    if is_cause or (command in ("forecast", "update") and owner == "fit"):
        return sentence.replace(advised[0], f"jaxsv {owner} {advised[0]}", 1)
    return ""


def reword(message: str, command: str = "fit") -> str:
    """The message with the command's flags in place of Python's arguments."""
    for phrase, flag in (PHRASES | RISK_PHRASES if command == "risk" else PHRASES).items():
        message = message.replace(phrase, flag)
    message = CHOICE.sub(_as_flags, message)
    message = KEYWORD.sub(lambda m: f"--{m[1].replace('_', '-')}{' ' if m[2] else ''}", message)
    sentences = re.split(r"(?<=[.?])(?=\s+[A-Z])", message)
    return "".join(_for_command(text, command, n == 0) for n, text in enumerate(sentences))


def _add_units(add: Callable) -> None:
    add("--returns", action="store_true", help="the column holds returns or rates, not prices")
    add("--annualize", action="store_true", help="turn a price index into a yearly rate in percent")
    add("--scale", type=float, default=1.0, metavar="FACTOR", help="multiply the returns by this")
    add(
        "--measure",
        metavar="NAME",
        help="each day's variance: 'range' for the high and low, or a column",
    )
    add(
        "--measure-scale",
        type=float,
        default=1.0,
        metavar="FACTOR",
        help="multiply the measure by this: 10000 for a variance of decimal returns",
    )


def _add_reading(parser: argparse.ArgumentParser, one_series: bool = True) -> None:
    parser.add_argument(
        "file",
        metavar="FILE",
        help="prices as CSV, TSV, xlsx, xls, Parquet or Stata; also .gz, .zip",
    )
    group = parser.add_argument_group("reading the file")
    add = group.add_argument
    add("--column", metavar="C", help="a name, or a position from 0 (default: the closing price)")
    add("--where", action=_Where, metavar="KEY=VALUE", help="the rows to read; may be repeated")
    add("--missing", action="extend", nargs="+", metavar="CODE", help="codes that mean no value")
    if one_series:
        _add_units(add)
    order = group.add_mutually_exclusive_group().add_argument
    switch: dict[str, Any] = {"action": "store_const", "dest": "dayfirst"}
    order("--dayfirst", **switch, const=True, help="01/02/2020 is in February")
    order("--monthfirst", **switch, const=False, help="01/02/2020 is in January")
    dates = group.add_mutually_exclusive_group().add_argument
    dates("--date-column", metavar="C", help="the column of dates")
    switch["dest"] = "date_column"
    dates("--no-dates", **switch, const=False, help="keep the file's order, with no dates")
    add("--date-format", choices=list(DATE_FORMATS), help="what dates that are plain numbers count")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: '.' or ','")
    add("--sheet", help="the sheet of a workbook")
    add("--encoding", help="the encoding of a text file, such as cp1250")
    add(
        "--duplicates",
        choices=["error", "first", "last"],
        default="error",
        help="what to do where one date has different values (default: error)",
    )


def _add_sampling(parser: argparse.ArgumentParser, fits: bool) -> None:
    add = parser.add_argument_group("sampling").add_argument
    add("--chains", type=int, default=4, metavar="N", help="default: 4")
    draws = 1000 if fits else 500
    add("--draws", type=int, default=draws, metavar="N", help=f"for each chain (default: {draws})")
    if fits:
        add("--warmup", type=int, metavar="N", help="iterations that tune each chain")
    add("--seed", type=int, default=0, metavar="N", help="default: 0")
    add(
        "--zeros",
        choices=["auto", "keep"],
        default="auto",
        help="'keep' takes zero returns as exact (default: auto, as rounded or not traded)",
    )
    add(
        "--priors",
        choices=["default", "paper"],
        default="default",
        help="'paper' takes the published ones",
    )
    add("--no-check", action="store_false", dest="check", help="make no guesses about the data")


def _add_risk(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the loss").add_argument
    add("--level", type=float, default=0.01, help="the chance of a worse one (default: 0.01)")
    add("--side", choices=["long", "short"], default="long", help="default: long")
    add(
        "--simple",
        nargs="?",
        const=True,
        default=False,
        choices=["percent", "decimal"],
        help="as a share of the position, and not as a log return; may name the returns' unit",
    )


def _add_portfolio(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--weights", required=True, metavar="FILE", help="a ticker and its weight on each row")
    add("--html", metavar="PAGE", help="write the report, as one page that needs no network")
    add("--from", dest="saved", metavar="FIT", help="update this saved fit, in place of a new one")
    add("--out", metavar="FIT", help="save the fit here (default: in that of --from)")
    add("--factors", type=int, metavar="N", help="default: up to 8, and 10 from 100 series on")
    add(
        "--window", type=int, default=1260, metavar="N", help="the last rows to fit (default: 1260)"
    )
    add("--level", type=float, default=0.01, help="the chance of a worse loss (default: 0.01)")
    add("--json", action="store_true", help="print the result as JSON")
    _add_reading(parser, one_series=False)
    _add_sampling(parser, fits=True)


def _parsers() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    """The whole parser, and that of each command by name."""
    parser = argparse.ArgumentParser(
        "jaxsv", description="Bayesian stochastic volatility from a file of prices."
    )
    parser.add_argument("--version", action="version", version=f"jaxsv {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    # No abbreviations, since a new flag would break the scripts that use them.
    fit, compare, backtest, forecast, update, risk = (
        commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        for name, text in COMMANDS.items()
    )
    _add_portfolio(risk)
    models = ", ".join([*SHORT_NAMES, *TREND_NAMES])
    fit.add_argument("--model", default="svlu", help=f"one of {models} (default: svlu)")
    fit.add_argument("--out", metavar="FIT", help="save the fit as netCDF, such as fit.nc")
    fit.add_argument("--csv", metavar="TABLE", help="write the returns and the volatility")
    compare.add_argument(
        "--models",
        nargs="+",
        default=["sv", "svl", "svm", "svml"],
        metavar="MODEL",
        help=f"any of {models} (default: the first four)",
    )
    add = backtest.add_argument
    add(
        "--models",
        nargs="+",
        default=["svml", "svlu"],
        metavar="MODEL",
        help=f"any of {models} (default: svml svlu)",
    )
    add(
        "--start",
        metavar="DAY",
        help="a date or year, or -N for the last N rows (default: halfway)",
    )
    add(
        "--refit-every",
        type=int,
        metavar="N",
        help="default: 250 days, or a year of longer periods",
    )
    add("--window", type=int, metavar="N", help="the rows in each fit (default: all so far)")
    forecast.add_argument("file", metavar="FIT", help="a file from 'jaxsv fit --out'")
    forecast.add_argument("--steps", type=int, default=10, metavar="N", help="default: 10")
    forecast.add_argument("--cumulative", action="store_true", help="of the sum up to each step")
    update.add_argument("fit", metavar="FIT", help="a file from 'jaxsv fit --out'")
    update.add_argument("--out", metavar="NEW", help="save the new fit here (default: in FIT)")
    update.add_argument(
        "--no-check", action="store_false", dest="check", help="take doubtful rows as they are"
    )
    _add_reading(update)
    for command in (fit, backtest, update):
        command.add_argument(
            "--horizon",
            type=int,
            default=1,
            metavar="N",
            help="the periods that a loss covers (default: 1)",
        )
    for command in (fit, forecast, update):
        command.add_argument("--futures", type=int, metavar="N", help="the number to simulate")
    for command in (fit, backtest, forecast, update):
        _add_risk(command)
    for command in (fit, compare, backtest, forecast, update):
        command.add_argument("--plot", metavar="PICTURE", help="draw it, as .png, .pdf or .svg")
        command.add_argument("--json", action="store_true", help="print the result as JSON")
    for command in (fit, compare, backtest):
        command.add_argument(
            "--seasonality",
            choices=(*SEASONALITIES, *SEASONS_A_YEAR),
            help="a level of volatility for each, or with a trend model a level of the mean",
        )
        _add_reading(command)
        _add_sampling(command, command is not backtest)
    return parser, commands.choices


def make_parser() -> argparse.ArgumentParser:
    """The parser of every command."""
    return _parsers()[0]
