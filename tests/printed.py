"""Whether two printouts differ by more than the Monte Carlo error that another machine brings.

Every word, date and count must be the same. Every other number has a tolerance, which goes by its
column and lies above the largest change that other seeds made in the manual's pages.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from scipy.special import ndtri

NUMBER = re.compile(r"-?\d+(?:,\d{3})*(?:\.(?P<decimals>\d*))?(?:e(?P<exponent>[-+]\d+))?")
IN_SDS = {"mean": 0.2, "q50": 0.2, "q2.5": 0.8, "q97.5": 0.8, "bias": 0.05}
"""Tolerances as shares of the standard deviation that their row shows."""
ABSOLUTE = {"r_hat": 0.01, "exceedances": 2, "coverage": 0.07, "dic": 1.5}
ABSOLUTE |= {"probability": 0.04, "prob_positive": 0.04, "log_score": 0.01, "difference": 0.01}
ABSOLUTE |= {"log_marginal_likelihood": 0.2, "log_bayes_factor": 0.2}
RELATIVE = {"sd": 0.3, "se": 0.15, "ess": 0.6, "ess_bulk": 0.6, "weight": 0}
RELATIVE |= {"value_at_risk": 0.15, "expected_shortfall": 0.15}  # a holding's parts are noisy
RELATIVE |= {"lowest": 0.03, "median": 0.03, "highest": 0.03}
USUAL = 0.06
"""The relative tolerance of any other number that has a decimal point."""


class Cell(NamedTuple):
    """A word or number, with its column's heading and the numbers of its row, if in a table."""

    text: str
    column: str
    row: dict[str, float]


def value(text: str) -> float:
    return float(text.replace(",", ""))


def cells(printout: str) -> Iterator[Cell]:
    """A table starts at an indented line with no numbers, and ends at an empty line."""
    plain = re.sub(r"Seconds: .*|\\\\|[$\\]|(?<= )&", "", printout)  # timings, and LaTeX's marks
    headings: list[str] = []
    for line in plain.replace("Mean log score:", "\n log_score\n").splitlines():
        words = re.findall(r"[^\s()\[\]]+", re.sub(r"[.,;:](?![^\s)\]])", " ", line))
        if not line or (line[0] == " " and not any(map(NUMBER.fullmatch, words))):
            headings = words
        columns = ([""] * len(words) + headings)[len(headings) :]
        pairs = list(zip(words, columns, strict=True))
        row = {column: value(word) for word, column in pairs if NUMBER.fullmatch(word)}
        yield from (Cell(word, column, row) for word, column in pairs)
        if headings == ["log_score"] and row:
            headings = []


def _last_digit(text: str) -> float:
    parts = NUMBER.fullmatch(text).groupdict("")
    return 10.0 ** (int(parts["exponent"] or 0) - len(parts["decimals"])) * ("." in text)


def _tolerance(shown: Cell, size: float) -> float:
    column, row = shown.column, shown.row
    sd = row.get("sd", row.get("rmse", (row.get("q97.5", 0) - row.get("q2.5", 0)) / 4))
    if column in IN_SDS and sd:
        return IN_SDS[column] * sd
    if column == "rate" and "days" in row:
        return ABSOLUTE["exceedances"] / row["days"]
    if column in ("lowest", "median", "highest"):  # of a panel's series, and perhaps near zero
        size = max(abs(row["lowest"]), abs(row["highest"]))
    return ABSOLUTE.get(column, size * RELATIVE.get(column, USUAL * ("." in shown.text)))


def _agree(shown: Cell, printed: Cell) -> bool:
    if not (NUMBER.fullmatch(shown.text) and NUMBER.fullmatch(printed.text)):
        return shown.text == printed.text
    old, new = value(shown.text), value(printed.text)
    if shown.column.endswith(("_p", "p_value")):  # one more exceedance or rank moves it far
        return old == new or abs(ndtri(old / 2) - ndtri(new / 2)) < 1
    rounding = 1.001 * min(_last_digit(shown.text), _last_digit(printed.text))
    return abs(old - new) <= _tolerance(shown, max(abs(old), abs(new))) + rounding


def disagreements(shown: str, printed: str) -> list[str]:
    """Describe each word or number of a page that a fresh run does not bear out."""
    old, new = list(cells(shown)), list(cells(printed))
    if len(old) != len(new):
        return [f"{len(old)} words are shown, and {len(new)} are printed"]
    pairs = zip(old, new, strict=True)
    return [f"{a.column} {a.text} is now {b.text}".strip() for a, b in pairs if not _agree(a, b)]
