"""The grid and particle filters, against the reference, quadrature and each other."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxsv as sv
from tests.conftest import TRUTH
from tests.families.returns.test_reference import HEAVY_TAILS, MEAN_TERMS, REAL, SIMULATED, YIELDS
from tests.shared import reference, series


@pytest.mark.parametrize("case", SIMULATED + YIELDS + REAL + MEAN_TERMS + HEAVY_TAILS)
def test_log_likelihood_matches_the_reference(case):
    y, answers = reference(case)
    right = answers["log_likelihood"]
    found = sv.log_likelihood(y, sv.Model(**answers["model"]), right["at"])
    assert (-2 * found).dtype == np.float64
    assert float(found) == pytest.approx(right["value"], abs=1e-3)


@pytest.mark.parametrize("size", [None, pytest.param(256, marks=pytest.mark.long)])
def test_scipy_finds_the_maximum_by_differences(returns, size):
    def deviance(mu):
        return -2 * sv.log_likelihood(returns, "svml", TRUTH | {"mu": mu[0]}, grid_size=size)

    best = optimize.minimize(deviance, [1.0]).x
    assert deviance(best) < min(deviance(best - 0.01), deviance(best + 0.01))
    value = deviance(best)
    assert (value.shape, value.item()) == ((), pytest.approx(float(jax.numpy.abs(value))))


def test_two_days_by_direct_quadrature():
    y, (mu, phi, sigma, rho, beta) = [-1.5, 0.7], TRUTH.values()
    h = np.linspace(-8, 7, 1500)
    first = stats.norm.pdf(h, mu, sigma / np.sqrt(1 - phi**2))
    first *= stats.norm.pdf(y[0], beta * np.exp(h / 2), np.exp(h / 2))
    mean = mu + phi * (h - mu) + rho * sigma * (y[0] * np.exp(-h / 2) - beta)
    second = first @ stats.norm.pdf(h, mean[:, None], sigma * np.sqrt(1 - rho**2))
    dist, step = stats.norm(beta * np.exp(h / 2), np.exp(h / 2)), h[1] - h[0]
    found = sv.filter(y, "svml", TRUTH)
    assert_allclose(found.log_likelihood, np.log(second @ dist.pdf(y[1]) * step**2), atol=1e-6)
    assert_allclose(found.pit[1], second @ dist.cdf(y[1]) / second.sum(), atol=1e-6)
    assert_allclose(found.volatility[0], first @ np.exp(h / 2) / first.sum(), atol=1e-6)


@pytest.mark.long
def test_gradient_matches_finite_differences_under_jit_and_vmap(x64, returns):
    def at(y, **changes):
        return float(sv.log_likelihood(y, "svml", TRUTH | changes))

    ys = np.stack([returns, returns[::-1]])
    both = jax.jit(
        jax.vmap(jax.value_and_grad(lambda p, y: sv.log_likelihood(y, "svml", p)), (None, 0))
    )
    values, gradients = both(TRUTH, ys)
    assert_allclose(values, [at(y) for y in ys], atol=1e-4)
    for name, value in TRUTH.items():
        slope = (at(ys[1], **{name: value + 1e-5}) - at(ys[1], **{name: value - 1e-5})) / 2e-5
        assert_allclose(gradients[name][1], slope, rtol=1e-3, atol=1e-3)


def test_traced_calls_follow_the_callers_precision_and_warn_of_a_poor_grid(returns):
    at = jax.jit(lambda phi: sv.log_likelihood(returns, "svml", TRUTH | {"phi": phi}))
    assert at(0.95).dtype == np.float32
    assert float(at(0.95)) == pytest.approx(
        float(sv.log_likelihood(returns, "svml", TRUTH)), abs=2e-3
    )
    with pytest.warns(sv.ConvergenceWarning, match="grid_size"):
        at(0.99999).block_until_ready(), jax.effects_barrier()


@pytest.mark.long
def test_the_grid_widens_for_an_outlier_and_says_when_it_cannot(returns):
    y = returns.mask(np.arange(250) == 100, 200.0)
    wide = sv.log_likelihood(y, "svml", TRUTH, grid_size=512)
    assert float(sv.log_likelihood(y, "svml", TRUTH)) == pytest.approx(float(wide), abs=1e-4)
    stiff = TRUTH | {"phi": 0.9999999}
    with pytest.raises(sv.InputError, match=r"too near 1.*particle"):
        sv.log_likelihood(returns, "svml", stiff)
    assert sv.filter(returns, "svml", stiff, particles=100).method == "particle"
    with pytest.raises(sv.InputError, match=r"does not apply to masvm.*particle"):
        sv.log_likelihood(returns, "masvm", {})


@pytest.mark.long
def test_particle_estimate_is_unbiased_and_its_error_falls_as_the_root_of_the_count(returns):
    exact, errors = float(sv.log_likelihood(returns[:60], "svml", TRUTH)), {}
    for count in (100, 1600):
        runs = [
            sv.filter(returns[:60], "svml", TRUTH, method="particle", particles=count, seed=seed)
            for seed in range(120)
        ]
        errors[count] = np.array([run.log_likelihood for run in runs]) - exact
        assert stats.ttest_1samp(np.exp(errors[count]), 1).pvalue > 0.001
    assert errors[100].std() / errors[1600].std() == pytest.approx(4, rel=0.3)


def test_both_filters_agree_day_by_day_with_gaps_anywhere(returns):
    y = returns.mask(np.isin(np.arange(250), [0, 1, 70, 71, 72, 249]))
    grid, particles = (
        sv.filter(y, "svml", TRUTH, method=method) for method in ("grid", "particle")
    )
    assert grid.pit.isna().equals(y.isna().rename("pit"))
    assert grid.volatility.index.equals(y.index)
    assert grid.log_predictive.sum() == pytest.approx(grid.log_likelihood)
    assert_allclose(particles.pit, grid.pit, atol=0.01)
    assert_allclose(particles.log_predictive, grid.log_predictive, atol=0.1)
    assert_allclose(particles.volatility, grid.volatility, rtol=0.03)
    trimmed = sv.log_likelihood(y[2:-1], "svml", TRUTH)
    assert float(trimmed) == pytest.approx(grid.log_likelihood, abs=1e-5)


def test_particles_survive_october_1987():
    y = series("sp500_1970_2003")
    y = y[y.argmin() - 150 : y.argmin() + 100]
    params = {"mu": -0.3, "phi": 0.98, "sigma": 0.145, "rho": -0.5, "beta": 0.03}
    grid, particles = (
        sv.filter(y, "svml", params, method=method) for method in ("grid", "particle")
    )
    assert particles.log_likelihood == pytest.approx(grid.log_likelihood, abs=2)
    assert_allclose(particles.volatility[160:], grid.volatility[160:], rtol=0.1)


@pytest.mark.long
def test_pits_of_simulated_data_are_uniform():
    data = sv.simulate("svml", TRUTH, 250, size=80, seed=1).y
    pit = np.concatenate([sv.filter(y, "svml", TRUTH).pit for y in data])
    assert stats.kstest(pit, "uniform").pvalue > 0.001
    assert stats.binomtest(int((pit < 0.01).sum()), len(pit), 0.01).pvalue > 0.001


@pytest.mark.long
def test_maximum_likelihood_is_a_maximum_with_the_right_curvature(returns):
    found = sv.maximum_likelihood(returns, "svml")
    top, errors = (np.array([d[name] for name in TRUTH]) for d in found[:2])

    def at(step):
        return float(sv.log_likelihood(returns, "svml", dict(zip(TRUTH, top + step, strict=True))))

    steps = np.diag(errors / 100)
    assert at(0) == pytest.approx(found.log_likelihood, abs=1e-4)
    assert all(at(step) < at(0) > at(-step) for step in 5 * steps)
    hessian = [[at(a + b) - at(a - b) - at(b - a) + at(-a - b) for a in steps] for b in steps]
    assert_allclose(np.diag(np.linalg.inv(-np.array(hessian) / 4)), 100**2, rtol=0.05)
