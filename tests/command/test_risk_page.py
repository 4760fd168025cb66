"""The page of `jaxsv risk`, from figures that are made up."""

import re

import pandas as pd

from jaxsv.command.risk_page import MEASURES, Risk, write_page

HOSTILE = '<script>"{{ 7 * 7 }}\x1b'


def test_the_page_shows_its_figures_and_keeps_text_as_text(tmp_path):
    tickers = [HOSTILE, "0700"]
    losses = {f"{name}_{days}": [3.0 * days, -1.0 * days] for days in (1, 10) for name in MEASURES}
    risk = Risk(
        as_of=HOSTILE,
        level=0.025,
        in_money=False,
        period="week",
        totals=pd.DataFrame([[2.0, 2.5], [20.0, 25.0]], [1, 10], list(MEASURES)),
        volatility=0.75,
        holdings=pd.DataFrame({"weight": [150, -50], "volatility": [1, 2], **losses}, tickers),
        history=pd.DataFrame({"return": [1.0, -1.0], "volatility": [1.0, 1.0]}),
        correlation=pd.DataFrame([[1, -0.5], [-0.5, 1]], tickers, tickers),
        model=HOSTILE,
        warnings=[HOSTILE],
        notes=[HOSTILE],
        reading=[HOSTILE],
    )
    write_page(str(path := tmp_path / "risk.html"), risk)
    page = path.read_text("utf-8")
    assert not re.search("<script|<link|https?:|\x1b", page)
    assert page.count(r"&lt;script&gt;&#34;{{ 7 * 7 }}\x1b") == 9
    words = " ".join(re.sub("<[^>]*>", " ", page).replace("\N{MINUS SIGN}", "-").split())
    assert "a 2.5% chance" in words
    assert "20.0% Value at risk, 10 weeks 25.0% Expected shortfall, 10 weeks 0.750% Vol" in words
    assert "0700 -50 2.00 -1.00 -1.00 -10.0 -10.0 Total 100 2.00 2.00 20.0 20.0" in words
    assert "0700 -0.50 1.00" in words
