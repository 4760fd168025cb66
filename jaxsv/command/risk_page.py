"""The page that `jaxsv risk` writes. It has no script, and loads nothing from elsewhere."""

import base64
import io
from typing import TYPE_CHECKING, NamedTuple

import jinja2
import numpy as np
import pandas as pd

from jaxsv._atomic import as_path, replacing
from jaxsv._version import __version__
from jaxsv.command.outputs import save_figure
from jaxsv.errors import one_line
from jaxsv.plots import canvas, marks

if TYPE_CHECKING:
    from matplotlib.figure import Figure

HORIZONS = (1, 10)
MEASURES = {"value_at_risk": "Value at risk", "expected_shortfall": "Expected shortfall"}


class Risk(NamedTuple):
    """All that the report shows. Users' text may stand in any part."""

    as_of: str | int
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
        """Put a number of periods in words, such as "10 days"."""
        return f"{count:,} {self.period}{'s' * (count > 1)}"

    def about_weights(self) -> list[str]:
        """Return the sentences by which a reader can tell that the weights were misread."""
        gross, net = (
            fixed(x, self.exposure["gross"]) + ("" if self.in_money else "%")
            for x in self.exposure.values()
        )
        return [f"The gross exposure is {gross}, and the net exposure {net}.", *self.reading]


def fixed(value: float, usual: float, digits: int = 3) -> str:
    """Format a number with no exponent, to the decimals that give a `usual` one so many digits."""
    decimals = max(digits - 1 - int(np.floor(np.log10(abs(usual) or 1))), 0)
    return f"{value:z,.{decimals}f}"


def _plot_history(history: pd.DataFrame) -> "Figure":
    """Plot a portfolio's `return` on each day, between two of its `volatility` on either side."""
    figure, ax = canvas.one_panel(None, height=2.6)
    x, sd = marks.time_axis(ax, history.index), history["volatility"]
    entries = {
        "return": marks.stems(ax, x, history["return"]),
        "volatility": marks.line(ax, x, sd),
        "within two volatilities": marks.band(ax, x, -2 * sd, 2 * sd),
    }
    ax.yaxis.set_major_formatter("{x:z,.12g}")  # amounts in full, with no power of ten
    canvas.legend(ax, entries)
    return figure


def write_page(name: str, risk: Risk) -> None:
    """Fill in `templates/risk.html`, with every value escaped, and write it to a file."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxsv.command"),
        autoescape=True,
        finalize=one_line,
        undefined=jinja2.StrictUndefined,
    )
    templates.filters["fixed"] = lambda x, usual: fixed(x, usual).replace("-", "\N{MINUS SIGN}")
    save_figure(picture := io.BytesIO(), "png", lambda: _plot_history(risk.history))
    page = templates.get_template("risk.html").render(
        risk=risk,
        measures=MEASURES,
        picture=base64.b64encode(picture.getvalue()).decode(),
        colours=canvas,
        version=__version__,
    )
    with replacing(as_path("--html", name)) as stream:
        stream.write(page.encode())
