"""Plots draw what the results hold, on any index, and leave users' text and settings alone."""

import io

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib import dates
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxsv as sv
from jaxsv.analysis.forecast.risk import Position
from jaxsv.core.priors.resolve import make_prior
from jaxsv.families.returns.fit import ReturnsFit
from jaxsv.families.returns.fit_plots import KINDS
from jaxsv.families.returns.log_squares import mean_log_square
from jaxsv.plots import marks
from jaxsv.plots.comparison import plot_comparison
from jaxsv.plots.marginals import prior_density, support
from jaxsv.results.backtest import Backtest
from tests.conftest import TRUTH

TEXTS = ["$a_b$", r"$\bad$", "<b>x</b>", "_hidden"]
DAYS = pd.bdate_range("2020-01-01", periods=250)


def svg(figure):
    """The picture, with its text as text."""
    with mpl.rc_context({"svg.fonttype": "none"}):
        figure.savefig(file := io.StringIO(), format="svg")
    return file.getvalue().replace("&lt;", "<").replace("&gt;", ">")


def tips(stems):
    """The end of each stem that is not at zero."""
    return np.array([segment[:, 1].sum() for segment in stems.get_segments() if len(segment)])


def edges(band):
    points = pd.DataFrame(band.get_paths()[0].vertices).groupby(0)[1]
    return np.column_stack([points.min(), points.max()])


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_volatility_is_drawn_on_its_dates_and_on_given_axes(fitted, returns):
    figure = plt.figure()
    ax, table = figure.subfigures(2)[0].subplots(), fitted.volatility()
    assert fitted.plot(ax=ax) is figure
    assert plt.get_fignums() == [figure.number]
    assert_allclose(ax.lines[0].get_xydata(), np.column_stack([dates.date2num(DAYS), table["q50"]]))
    assert_allclose(tips(ax.collections[0]), returns)
    assert_allclose(edges(ax.collections[1]), table[["q2.5", "q97.5"]])


def test_traces_and_autocorrelations_are_those_of_the_draws(fitted):
    phi = fitted.draws["phi"]
    (ax,) = fitted.plot("trace", parameters="phi").axes
    assert_array_equal([line.get_ydata() for line in ax.lines], phi)
    ax = fitted.plot("autocorrelation", parameters=["mu", "phi"], lags=3).axes[1]
    x = phi - phi.mean()
    expected = [1] + [(x[:, lag:] * x[:, :-lag]).sum() / (x**2).sum() for lag in (1, 2, 3)]
    assert_allclose(tips(ax.collections[0]), expected)


def test_the_prior_is_drawn_over_a_histogram_of_the_draws(fitted):
    (ax,) = fitted.plot("prior", parameters="phi").axes
    x, density = ax.lines[0].get_data()
    assert_allclose(density, stats.beta(5, 1.5, -1, 2).pdf(x))
    heights, bins, _ = ax.patches[0].get_data()
    mean = (heights * np.diff(bins)) @ (bins[1:] + bins[:-1]) / 2
    assert mean == pytest.approx(fitted.draws["phi"].mean(), abs=0.005)


def test_prior_densities_allow_for_cuts_squares_and_constraints():
    dists = {"sigma2": sv.priors.InverseGamma(2.5, 0.1), "phi": sv.priors.Normal(0.9, 0.2)}
    dists["mu"] = sv.priors.TruncatedNormal(0, 1, high=1)
    prior, x = make_prior(sv.Model(), dists, 1.0), np.linspace(0.1, 0.9, 5)
    assert [support(prior, i) for i in range(3)] == [(-np.inf, 1), (-1, 1), (0, np.inf)]
    assert_allclose(prior_density(prior, 1, x), stats.truncnorm(-9.5, 0.5, 0.9, 0.2).pdf(x))
    assert_allclose(prior_density(prior, 2, x), 2 * x * stats.invgamma(2.5, scale=0.1).pdf(x**2))
    # The larger and the smaller of two uniforms have triangular distributions.
    pair = make_prior(sv.Model(components=2), {"phi": sv.priors.Uniform(0, 1)}, 1.0)
    assert_allclose(prior_density(pair, 1, x), 2 * x, atol=0.04)
    assert_allclose(prior_density(pair, 2, x), 2 - 2 * x, atol=0.04)


def test_the_check_of_h_is_the_moving_average_of_the_paper(fitted, returns):
    def expectation(beta):
        return stats.ncx2(1, beta**2).expect(np.log)

    assert_allclose(mean_log_square(np.array([0.7, -4])), [expectation(0.7), expectation(4)])
    average, h = fitted.plot("log_squares").axes[0].lines
    z = np.log(returns**2) - expectation(fitted.draws["beta"].mean())
    assert_allclose(average.get_ydata()[10:-10], np.convolve(z, np.ones(21) / 21, "valid"), 0, 1e-6)
    assert_allclose(np.exp(h.get_ydata() / 2), fitted.volatility()["q50"])


def test_residual_checks_and_flags_skip_gaps_and_find_an_outlier(returns):
    y = returns.mask(np.arange(250) % 10 == 3).mask(np.arange(250) == 150, -8.0)
    fit = sv.fit(y, "svml", seed=1)
    residuals = fit.residuals()
    pit, quantiles, _, squares = fit.plot("residuals", lags=1).axes
    counts = np.histogram(stats.norm.cdf(residuals.dropna()), 9, (0, 1))[0]
    assert [bar.get_height() for bar in pit.containers[0]] == list(counts)
    assert_allclose(quantiles.lines[0].get_ydata(), np.sort(residuals.dropna()))
    x = residuals**2 - (residuals**2).mean()
    assert_allclose(tips(squares.collections[0]), (x * x.shift()).sum() / (x**2).sum())
    flagged = fit.plot("outliers").axes[0].lines[0].get_ydata()
    assert -8 in flagged
    assert_array_equal(flagged, y[residuals.abs() > 3])


def test_jumps_and_error_scales_are_flagged_at_their_thresholds(fitted, returns, monkeypatch):
    table = pd.DataFrame({"error_scale": 1.2, "jump_prob": 0.01}, DAYS)
    table.iloc[[5, 6, 7]] = [[2.5, 0.4], [2.3, 0.6], [2.6, 0.1]]
    monkeypatch.setattr(sv.Fit, "model", sv.Model(errors="t", jumps="normal"))
    monkeypatch.setattr(ReturnsFit, "outliers", lambda _: table)
    top, _, jumps = fitted.plot("outliers").axes
    assert legend(top) == ["outlier (2)", "jump (1)"]
    assert_array_equal(top.lines[0].get_ydata(), returns.iloc[[5, 7]])
    assert_array_equal(top.lines[1].get_ydata(), returns.iloc[[6]])
    assert_allclose(tips(jumps.collections[0]), table["jump_prob"])


def test_the_fan_follows_the_recent_history(fitted, returns):
    forecast = fitted.forecast(10)
    (ax,) = forecast.plot(history=30).axes
    assert_array_equal(ax.lines[0].get_xdata(), forecast.index)
    assert_allclose(edges(ax.collections[0]), forecast.summary()[["q2.5", "q97.5"]])
    assert_allclose(tips(ax.collections[-1]), returns[-30:])
    for of in ("volatility", "cumulative_squares", "cumulative_y"):
        (ax,) = forecast.plot(of, history=0).axes
        assert_allclose([line.get_ydata() for line in ax.lines], [forecast.summary(of)["q50"]])


def test_a_backtest_marks_its_exceedances(returns):
    y = returns.mask(np.arange(250) < 50)
    losses = pd.DataFrame({0.01: 2.0, 0.05: 1.0}, DAYS)
    forecasts = y.to_frame("y").assign(log_score=0 * y)
    test = Backtest("sv", forecasts, [losses] * 2, DAYS[:1], 1, Position(), None, -y.to_numpy())
    (ax,) = test.plot().axes
    assert_array_equal(ax.lines[2].get_ydata(), -losses[0.01])
    assert_array_equal(ax.lines[3].get_ydata(), y[y < -2])
    assert legend(ax)[1] == f"5%: exceeded {(y < -1).sum()}, expected 10.0"


def test_a_comparison_shows_bayes_factors_under_plain_names():
    table = pd.DataFrame(
        {"log_bayes_factor": [0, -1, -2, -9], "se": 0.1, "probability": 0.25}, TEXTS
    )
    figure = plot_comparison(table)
    assert_array_equal(figure.axes[0].containers[0][0].get_xdata(), [0, -1, -2, -9])
    picture = svg(figure)
    assert all(f">{text}<" in picture for text in [*TEXTS, "25.0%"])
    for wrong in ({"sv": 1}, table[:0], table[["se"]], None):
        with pytest.raises(sv.InputError, match=r"Pass sv\.compare"):
            plot_comparison(wrong)


@pytest.mark.parametrize(
    ("index", "shown"),
    [
        (pd.RangeIndex(1000, 1250, name="$a_b$"), [">1100<", ">$a_b$<"]),
        (pd.date_range("2020-01-01 09:00", periods=250, freq="min", tz="Asia/Tokyo"), [">10:00<"]),
        (pd.period_range("1960Q1", periods=250, freq="Q"), [">1980<"]),
        (DAYS.strftime("%Y%m%d").astype(int), [">20200101<"]),
        (DAYS.astype(str), [">Mar<"]),
        (DAYS.insert(5, pd.NaT), [">2020-01-01<"]),
        (pd.Index([rf"$\bad$ {day}" for day in range(250)]), [r">$\bad$ 0<"]),
        (pd.MultiIndex.from_product([["_hidden"], DAYS]), [">_hidden, 2020-01-01<"]),
    ],
)
def test_the_time_axis_reads_any_index(index, shown):
    figure, ax = plt.subplots()
    marks.line(ax, marks.time_axis(ax, index), np.arange(len(index)))
    picture = svg(figure)
    assert all(text in picture for text in shown)


@pytest.mark.filterwarnings("ignore::jaxsv.ConvergenceWarning")
@pytest.mark.parametrize("priors", ["default", TRUTH])
def test_every_kind_draws_one_draw_with_plain_text_and_no_global_change(returns, priors):
    name, before = " ".join(TEXTS), dict(mpl.rcParams)
    y = returns.rename(name).set_axis(pd.MultiIndex.from_product([["a"], range(250)]))
    fit = sv.fit(y, "svml", priors=priors, chains=1, draws=1)
    for kind in KINDS if priors == "default" else ["trace", "autocorrelation", "prior"]:
        picture = svg(fit.plot(kind))
        assert name in picture
        assert ("fixed at 0.95" in picture) == (priors == TRUTH)
    assert dict(mpl.rcParams) == before


def test_a_long_series_is_drawn_with_few_points_and_keeps_its_extremes():
    x, y = np.arange(1_000_000), np.random.default_rng(0).normal(size=1_000_000)
    y[:1000], y[[123_457, -1]] = np.nan, [50, -40]
    _, ax = plt.subplots()
    stems = np.concatenate([s for s in marks.stems(ax, x, y).get_segments() if len(s)])
    for points in (stems, marks.line(ax, x, y).get_xydata()):
        assert len(points) <= marks.MOST_POINTS
        assert points[np.nanargmax(points[:, 1])] == pytest.approx([123_457, 50], rel=0.002)
        assert np.nanmin(points[:, 1]) == -40


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "traces"}, "Did you mean 'trace'"),
        ({"kind": "residuals", "lag": 3}, "Did you mean 'lags'"),
        ({"kind": "outliers", "color": "red"}, "takes none"),
        ({"kind": "trace", "ax": None}, "several panels"),
        ({"kind": "prior", "parameters": ["nu"]}, "Unknown parameter 'nu'"),
        ({"kind": "prior", "parameters": []}, "must be names"),
        ({"kind": "log_squares", "window": 0}, "at least 1"),
        ({"ax": "left"}, "one Matplotlib Axes"),
    ],
)
def test_bad_options_are_refused_before_a_figure_opens(fitted, options, message):
    with pytest.raises(sv.InputError, match=message):
        fitted.plot(**options)
    assert not plt.get_fignums()
