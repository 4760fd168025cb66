"""Regressors of a panel. The joint-distribution test of panels judges whole sweeps with them."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import linalg, stats

import jaxsv as sv
from jaxsv.families.factor.algebra import Sites
from jaxsv.families.factor.forecast.result import PanelForecast
from jaxsv.families.factor.forecast.scenarios import simulate
from jaxsv.families.factor.sampler import coefficients
from jaxsv.families.factor.sampler.state import State
from jaxsv.families.registry import make_problem
from jaxsv.priors import Gamma, Normal

DAYS, NAMES = 250, list("abcde")
DATES = pd.bdate_range("2020-01-01", periods=DAYS + 5)
MODEL = sv.FactorModel(1, leaders=True, errors="normal", common=False)
LOADINGS = np.array([[1.0], [0.8], [1.2], [0.6], [-0.7]])
COEF = np.array([[1.0, 0.0], [2.0, 30.0], [0.5, -20.0], [-1.0, 0.0], [3.0, 10.0]])
PLAIN = {"mu": [-1.0] * 5 + [0.0], "phi": 0.9, "sigma": 0.3, "loadings": LOADINGS}
TRUTH = PLAIN | {"coef": COEF}
X = pd.DataFrame(
    np.random.default_rng(0).normal(size=(len(DATES), 2)) * [1, 0.02], DATES, ["market", "rate"]
)
PRIORS = {"coef": [[Normal(0, 5), 0.0]] + [[Normal(0, 5), Normal(0, 100)]] * 4}


@pytest.fixture(scope="module")
def Y():
    y = sv.simulate(MODEL, TRUTH, len(X), X=X, seed=3).y
    y[20], y[100:110, 1] = np.nan, np.nan
    return pd.DataFrame(y, DATES, NAMES)


@pytest.fixture(scope="module")
def fit(Y):
    return sv.fit(Y[:DAYS], MODEL, X=X[:DAYS], priors=PRIORS)


def test_the_move_keeps_the_dense_normal_posterior_of_coefficients_and_factors(x64):
    """The move is linear, so its matrices show what it does to a normal distribution."""
    rng, days, size = np.random.default_rng(1), 12, 2
    y, x = rng.normal(size=(days, 5)), rng.normal(size=(days, 2)) + 0.5
    y[3], y[5, 1] = np.nan, np.nan
    mean, sd = rng.normal(size=(5, 2)), rng.uniform(0.5, 2, (5, 2))
    sd[0, 1] = sd[3, 0] = 0
    priors = np.vectorize(lambda m, s: Normal(m, s) if s else m, [object])(mean, sd).tolist()
    with pytest.warns(sv.DataWarning):
        problem = make_problem(y, sv.FactorModel(size), {"coef": priors}, False, x)
    panel = jax.tree.map(jnp.asarray, problem.padded(days))
    seen, free = np.isfinite(y).any(1), (sd > 0).ravel()
    design = np.vstack([rng.normal(size=(5, size)), np.eye(size)])
    target = np.vstack([np.nan_to_num(y.T), np.zeros((size, days))]) + rng.normal(size=(7, days))
    weight = rng.uniform(0.5, 3, (7, days)) * np.vstack([np.isfinite(y.T), np.ones((size, days))])

    # The unknowns are the free coefficients, and then the factors on the days with any data.
    of_coef = np.kron(np.eye(7, 5), x)
    A = np.hstack([of_coef[:, free], np.kron(design, np.eye(days)[:, seen])])
    w, b = (weight * seen).ravel(), target.ravel() - of_coef[:, ~free] @ mean.ravel()[~free]
    prior = np.pad(sd.ravel()[free] ** -2, (0, size * seen.sum()))
    covariance = np.linalg.inv(A.T * w @ A + np.diag(prior))
    centre = covariance @ (A.T @ (w * b) + prior * np.resize(mean.ravel()[free], len(prior)))

    def net(coef):
        return target - jnp.pad(panel.data.observed * (coef @ x.T), ((0, size), (0, 0)))

    def moved(point, noise):
        coef = jnp.ravel(mean).at[free].set(point[: free.sum()]).reshape(5, 2)
        factors = jnp.zeros((size, days)).at[:, seen].set(point[free.sum() :].reshape(size, -1))
        now = State(design[:5], None, None, None, coef=coef)
        now, factors, sites = coefficients.move(
            noise.reshape(7, 2), now, factors, Sites(design, net(coef), weight), panel
        )
        errors = jnp.append(sites.target - net(now.coef), (now.coef - mean).ravel()[~free])
        return jnp.append(now.coef.ravel()[free], factors[:, seen]), errors

    points = np.vstack([np.zeros(len(centre) + 14), np.eye(len(centre) + 14)])
    ends, errors = jax.jit(jax.vmap(moved))(centre + points[:, :-14], points[:, -14:])
    slopes = np.transpose(ends[1:] - ends[0])
    assert_allclose(ends[0], centre, atol=1e-10)
    assert_allclose(
        slopes @ linalg.block_diag(covariance, np.eye(14)) @ slopes.T, covariance, 0, 1e-10
    )
    assert np.linalg.matrix_rank(slopes[:, -14:]) == free.sum() + size * 2
    assert_allclose(errors, 0, atol=1e-12)


def test_a_simulation_gains_the_regression_and_a_filter_takes_it_off(Y):
    plain = sv.simulate(MODEL, TRUTH | {"coef": 0}, len(X), X=X, seed=3).y
    assert_allclose(Y.fillna(0), (plain + X.to_numpy() @ COEF.T) * Y.notna(), atol=1e-12)
    labelled = pd.DataFrame(COEF, NAMES, X.columns).iloc[::-1, ::-1]
    given = sv.filter(Y[:30], MODEL, TRUTH | {"coef": labelled}, X=X[:30], particles=200)
    net = sv.filter(Y[:30] - X[:30].to_numpy() @ COEF.T, MODEL, PLAIN, particles=200)
    assert_allclose(given.log_predictive, net.log_predictive, atol=1e-8)


def test_the_common_model_has_the_normal_likelihood_at_a_constant_volatility(Y):
    params = {"mu": [0.3] * 5, "phi": 0.0, "sigma": 1e-4, "beta": 0.1, "coef": COEF}
    y, x = Y[21:100], X[21:100]
    expected = stats.norm.logpdf(y, x.to_numpy() @ COEF.T + 0.1, np.exp(0.15)).sum()
    likelihood = sv.log_likelihood(y, sv.CommonVolatilityModel(), params, X=x)
    assert likelihood == pytest.approx(expected, abs=1e-3)


def test_the_default_prior_follows_the_units_and_any_entry_can_be_fixed(Y):
    drawn = sv.sample_prior(MODEL, 20, X=X[:20], series=5, size=500).params["coef"]
    standard = drawn * np.sqrt((X[:20].to_numpy() ** 2).mean(0)) / 2
    assert stats.kstest(standard.ravel(), "norm").pvalue > 0.001
    by_column = {"coef": [1.5, Normal(0, 1)]}
    drawn = sv.sample_prior(MODEL, 20, X=X[:20], series=5, size=500, priors=by_column)
    assert (drawn.params["coef"][..., 0] == 1.5).all()
    first, second = (make_problem(a * Y, MODEL, X=b * X).priors for a, b in ((1, 1), (3, 0.1)))
    assert second["coef"][2][1].sd == pytest.approx(30 * first["coef"][2][1].sd)


def test_a_forecast_and_its_stress_test_shift_by_the_regression():
    rows, past = X[:3].to_numpy(), pd.DataFrame(np.ones((50, 5)), columns=NAMES)

    def forecast(truth, rows):
        truth = truth | {"phi": [0.9] * 6, "sigma": [0.3] * 6}
        params = {name: np.array([x] * 4000) for name, x in truth.items()}
        scenarios = simulate(np.random.default_rng(0), params, params["mu"], 3, X=rows)
        return PanelForecast((0,), scenarios, pd.RangeIndex(1, 4), past)

    given, plain, shift = forecast(TRUTH, rows), forecast(PLAIN, rows[:, :0]), rows @ COEF.T
    assert_allclose(given.y, plain.y + shift, atol=1e-12)
    assert_allclose(given.summary(3, cumulative=True)["mean"], shift.sum(0))
    assert_allclose(given.covariance(2), plain.covariance(2))
    given, plain = given.given({"b": shift[0, 1] - 3}), plain.given({"b": -3})
    assert_allclose(given.y, plain.y + shift, atol=1e-9)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda Y: {"X": X[1:]}, "needs 255"),
        (lambda Y: {"X": X.shift(1, freq="D")}, "index of X differs"),
        (lambda Y: {"X": X.assign(twice=2 * X["rate"])}, "'twice' of X is collinear"),
        (lambda Y: {"X": Y["c"].fillna(0)}, "explains series 'c' exactly"),
        (lambda Y: {"X": Y.mean(axis=1).fillna(0)}, "such as their mean"),
        (lambda Y: {"X": X, "priors": {"coef": Gamma(1, 1)}}, "must be sv.priors.Normal"),
        (lambda Y: {"X": X, "priors": {"coef": np.nan}}, "fixed value of coef"),
        (lambda Y: {"X": X, "priors": {"coef": [0, 0, 0]}}, r"shape \(5, 2\)"),
        (lambda Y: {"priors": {"coef": 0}}, "coef"),
        (lambda Y: {"Z": X}, "takes no Z"),
    ],
)
def test_bad_regressors_and_priors_are_refused(Y, change, message):
    with pytest.raises(sv.InputError, match=message):
        sv.fit(Y, MODEL, **change(Y))


def test_coefficients_and_regressors_come_together_and_a_backtest_sees_no_outcome(Y):
    with pytest.raises(sv.InputError, match="Pass X"):
        sv.simulate(MODEL, TRUTH, 10)
    with pytest.raises(sv.InputError, match="no coef"):
        sv.filter(Y, MODEL, PLAIN, X=X)
    with pytest.raises(sv.InputError, match="would see the future"):
        sv.backtest(Y, MODEL, X=Y["d"].shift(1).fillna(0), weights="equal", start=DAYS, horizon=2)


@pytest.mark.long
def test_a_fit_finds_the_coefficients_and_keeps_them_in_a_file(fit, tmp_path):
    assert (np.abs(fit.coefficients() - COEF) <= 4 * fit.coefficients("sd")).all(axis=None)
    assert (fit.draws["coef"][..., 0, 1] == 0).all()
    assert fit.summary().loc["coef[e, market]", "ess_bulk"] > 2000  # half the draws
    assert "Fixed: coef[a, rate]" in repr(fit)
    assert fit.to_arviz().posterior["coef"].dims[2:] == ("series", "coef_column")
    assert abs(fit.factors().iloc[:, 0].corr(X["market"])) < 0.2
    fit.save(tmp_path / "fit.nc")
    loaded = sv.load(tmp_path / "fit.nc")
    assert loaded.priors == fit.priors
    assert_frame_equal(loaded.coefficients(), fit.coefficients())
    assert_array_equal(loaded.forecast(5, X[DAYS:]).y, fit.forecast(5, X[DAYS:]).y)


@pytest.mark.long
def test_later_days_need_their_regressors_and_count_only_by_their_residuals(fit, Y):
    for call in (fit.forecast, lambda: fit.update(Y[DAYS:])):
        with pytest.raises(sv.InputError, match="Pass X="):
            call()
    raised, other = Y[DAYS:] + fit.coefficients()["market"], X[DAYS:] + np.array([1, 0])
    assert_allclose(fit.log_predictive(raised, other), fit.log_predictive(Y[DAYS:], X[DAYS:]))
    first, second = fit.update(Y[DAYS:], X[DAYS:]), fit.update(raised, other.iloc[:, ::-1])
    assert_allclose(first.forecast(1, [0, 0]).y, second.forecast(1, [0, 0]).y, atol=1e-6)


@pytest.mark.long
def test_a_backtest_forecasts_each_day_with_its_own_regressors(fit, Y):
    options = {"priors": PRIORS, "weights": {"e": 1}, "horizon": 2}
    test = sv.backtest(Y, MODEL, X=X, start=DAYS, **options)
    expected = (X + X.shift(-1))[DAYS:] @ fit.coefficients().loc["e"]
    assert_allclose(test.forecasts["mean"], expected, atol=0.03)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::jaxsv.ConvergenceWarning")
def test_a_calibration_shares_its_regressors():
    sizes = {"n": DAYS, "datasets": 2, "draws": 50, "warmup": 20}
    check = sv.calibrate(MODEL, params=TRUTH, priors=PRIORS, X=X[:DAYS], **sizes)
    assert check.summary().loc["coef[4, market]", "rmse"] < 0.2
