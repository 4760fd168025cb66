"""The page that `jaxsv risk` writes. It has no script, and loads nothing from elsewhere."""

import base64
import io
from html import escape
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsv._atomic import as_path, replacing
from jaxsv._version import __version__
from jaxsv.command.outputs import save_figure
from jaxsv.errors import one_line
from jaxsv.families.factor.plots import plot_portfolio
from jaxsv.plots.canvas import BLUE, RED

HORIZONS = (1, 10)
MEASURES = {"value_at_risk": "Value at risk", "expected_shortfall": "Expected shortfall"}
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1d2329; background: #fff;
       max-width: 60rem; margin: 2rem auto; padding: 0 1rem }
h1 { margin-bottom: 0 } h2 { margin: 2rem 0 0; font-size: 1.15rem } p { color: #505a64 }
img { width: 100% } .wide { overflow-x: auto }
.figures { display: grid; grid-template-columns: repeat(auto-fit, minmax(10rem, 1fr)); gap: .8rem }
.figures div { background: #f1f4f7; border-radius: 6px; padding: .7rem 1rem }
.figures b { display: block; font-size: 1.7rem }
.warning { background: #fdf3e3; border-left: 4px solid #e08a1e; color: inherit; padding: .6rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .6rem; text-align: right } th[scope=row] { text-align: left }
.holdings { width: 100% } .holdings tr { border-bottom: 1px solid #e3e7eb }
.holdings tfoot { font-weight: bold } .bar { height: .7rem; print-color-adjust: exact }
.matrix { font-size: .8rem; print-color-adjust: exact }
.matrix td, .matrix th { padding: .3rem .45rem }
"""


class Risk(NamedTuple):
    """All that the report shows. Users' text may stand in any part."""

    as_of: Any
    level: float
    in_money: bool
    period: str
    """What a row of the prices covers, such as "day" or "month"."""
    totals: pd.DataFrame
    """A row for each horizon, and a column for each measure."""
    volatility: float
    holdings: pd.DataFrame
    history: pd.DataFrame
    correlation: pd.DataFrame
    model: str
    warnings: list[str]
    notes: list[str]
    reading: list[str]
    """How the file of weights was understood."""

    @property
    def unit(self) -> str:
        return "the unit of the weights" if self.in_money else "percent of the capital"

    @property
    def exposure(self) -> dict[str, float]:
        """The sum of the weights' sizes, and their sum, in the unit of the losses."""
        weights = self.holdings["weight"]
        return {"gross": float(weights.abs().sum()), "net": float(weights.sum())}

    def span(self, count: int) -> str:
        """So many periods, in words."""
        return f"{count:,} {self.period}{'s' * (count > 1)}"

    def about_weights(self) -> list[str]:
        """The sentences by which a reader can tell that the weights were misread."""
        gross, net = (
            fixed(x, self.exposure["gross"]) + ("" if self.in_money else "%")
            for x in self.exposure.values()
        )
        return [f"The gross exposure is {gross}, and the net exposure {net}.", *self.reading]


def _text(label: object) -> str:
    return escape(one_line(label))


def fixed(value: float, usual: float, digits: int = 3) -> str:
    """A number with no exponent, and with the decimals that give a `usual` one so many digits."""
    decimals = max(digits - 1 - int(np.floor(np.log10(abs(usual) or 1))), 0)
    return f"{value:z,.{decimals}f}"


def _number(value: float, usual: float) -> str:
    return fixed(value, usual).replace("-", "\N{MINUS SIGN}")


def _figures(risk: Risk) -> str:
    sign = "" if risk.in_money else "%"
    cells = {
        f"{MEASURES[x]}, {risk.span(n)}": risk.totals.at[n, x] for n in HORIZONS for x in MEASURES
    }
    cells[f"Volatility, {risk.span(1)}"] = risk.volatility
    return "".join(f"<div><b>{_number(x, x)}{sign}</b>{name}</div>" for name, x in cells.items())


def _holdings(risk: Risk) -> str:
    table = risk.holdings
    usual, share = table.abs().max(), table["expected_shortfall_1"]

    def cells(row: pd.Series) -> str:
        return "".join(
            f"<td>{'' if np.isnan(x) else _number(x, usual[n])}</td>" for n, x in row.items()
        )

    def bar(value: float) -> str:
        width, colour = 100 * abs(value) / usual[share.name], RED if value > 0 else BLUE
        style = f"width:{width:.0f}%;background:{colour}"
        return f'<td style="width:16%"><div class="bar" style="{style}"></div></td>'

    heads = [
        "Amount" if risk.in_money else "Weight (%)",
        "Volatility (%)",
        *(f"{x},<br>{risk.span(n)}" for n in HORIZONS for x in MEASURES.values()),
    ]
    rows = "".join(
        f'<tr><th scope="row">{_text(name)}</th>{cells(row)}{bar(row[share.name])}</tr>'
        for name, row in table.iterrows()
    )
    total = cells(table.sum().mask(table.columns == "volatility"))
    return (
        f'<table class="holdings"><thead><tr><td></td>{"".join(f"<th>{x}</th>" for x in heads)}'
        f'<td></td></tr></thead><tbody>{rows}</tbody><tfoot><tr><th scope="row">Total</th>{total}'
        f"<td></td></tr></tfoot></table>"
    )


def _matrix(table: pd.DataFrame) -> str:
    def cell(value: float) -> str:
        colour = f"{BLUE if value > 0 else RED}{int(150 * abs(value)):02x}"
        return f'<td style="background:{colour}">{_number(value, 1)}</td>'

    heads = "".join(f"<th>{_text(name)}</th>" for name in table.columns)
    rows = "".join(
        f'<tr><th scope="row">{_text(name)}</th>{"".join(map(cell, row))}</tr>'
        for name, row in table.iterrows()
    )
    return f'<table class="matrix"><tr><td></td>{heads}</tr>{rows}</table>'


def page(risk: Risk) -> str:
    """The whole page."""
    save_figure(picture := io.BytesIO(), "png", lambda: plot_portfolio(risk.history))
    alerts = "".join(f'<p class="warning">{_text(text)}</p>' for text in risk.warnings + risk.notes)
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Portfolio risk after {_text(risk.as_of)}</title><style>{STYLE}</style></head><body>
<h1>Portfolio risk after {_text(risk.as_of)}</h1>
<p>There is a {100 * risk.level:g}% chance of losing more than the value at risk. The expected
shortfall is the mean loss when that happens. Losses are in {risk.unit},
for holdings that are kept unchanged.</p>
<p>{_text(" ".join(risk.about_weights()))}</p>
<div class="figures">{_figures(risk)}</div>{alerts}
<h2>Volatility</h2>
<p>These are the returns that today's weights would have earned, with their fitted volatility.
A holding earns nothing in a {risk.period} with no price.</p>
<img alt="The portfolio's returns and volatility"
src="data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}">
<h2>Contributions</h2>
<p>Each column of losses sums to the portfolio's. The bars show the one-{risk.period} expected
shortfall, in blue for a holding that lowers it. A holding's volatility is that of its own return
in the next {risk.period}.</p>
<div class="wide">{_holdings(risk)}</div>
<h2>Correlations</h2>
<p>These are forecasts for the next {risk.period}, among the {len(risk.correlation)} largest
contributions.</p>
<div class="wide">{_matrix(risk.correlation)}</div>
<p>Made by jaxsv {__version__} from {_text(risk.model)}.</p>
</body></html>
"""


def write_page(name: str, risk: Risk) -> None:
    text = page(risk)
    with replacing(as_path("--html", name)) as stream:
        stream.write(text.encode())
