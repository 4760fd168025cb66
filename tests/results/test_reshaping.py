"""The shape that forecasts take where a fit has a measure, against SciPy and quadrature."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

from jaxsv.analysis.forecast.reshaping import fit_shape, reshaped
from jaxsv.analysis.forecast.risk import Position
from jaxsv.core.predictive import IDENTITY, Mixture
from jaxsv.core.shape import Shape
from jaxsv.families.returns.innovations.johnson import DISTRIBUTION


def even_normals(count):
    return stats.norm.ppf((np.arange(count) + 0.5) / count)


def to_normal(z, a, b, c, d):
    """The formula of Jones and Pewsey."""
    return np.sinh(np.exp(d) * np.arcsinh((z - a) * np.exp(-b)) - c)


def planted(shape, count):
    """Evenly spread draws, by inverting that formula on a fine grid."""
    grid = np.linspace(-20, 20, 100_001)
    return np.interp(even_normals(count), to_normal(grid, *shape), grid)


def test_the_fitted_shape_is_the_posterior_mode_and_is_near_a_planted_one():
    truth = (0.05, -0.1, -0.1, -0.15)
    z = planted(truth, 2000)

    def log_posterior(shape):
        below, above = (stats.norm.cdf(to_normal(z + gap, *shape)) for gap in (-1e-4, 1e-4))
        return np.log(above - below).sum() + stats.norm(0, 0.1).logpdf(shape).sum()

    mode = optimize.minimize(lambda shape: -log_posterior(shape), truth, method="Nelder-Mead").x
    shape = fit_shape(stats.norm.cdf(z))
    assert_allclose(shape, mode, atol=5e-4)
    assert_allclose(shape.from_normal(stats.norm.ppf([0.01, 0.99])), z[[20, -21]], rtol=0.02)


def test_right_forecasts_keep_their_shape_and_only_the_latest_count():
    right = (np.arange(2000) + 0.5) / 2000
    assert_allclose(fit_shape(right), 0, atol=0.005)
    assert fit_shape(np.r_[np.full(500, 1e-4), right]) == fit_shape(right)
    assert fit_shape(np.array([0.1, np.nan, 0.3])) == fit_shape(np.array([0.1, 0.3]))
    assert fit_shape(np.full(5, np.nan)) == (0, 0, 0, 0)


@pytest.mark.parametrize("pit", [0.0, 1.0])
def test_one_day_beyond_all_forecasts_moves_the_quantiles_by_under_a_tenth(pit):
    shape = fit_shape(np.r_[(np.arange(1999) + 0.5) / 1999, pit])
    assert_allclose(shape.from_normal(np.array([-2.33, 2.33])), [-2.33, 2.33], rtol=0.1)


@settings(max_examples=10)
@given(
    st.tuples(*[st.floats(-0.2, 0.2)] * 4),
    st.sampled_from([IDENTITY, DISTRIBUTION.transformation]),
    st.sampled_from([Position(side, whole) for side in ("long", "short") for whole in (None, 100)]),
    st.floats(0.01, 0.5),
)
def test_a_reshaped_mixture_is_that_of_reshaped_draws(shape, errors, position, level):
    centre, sd = np.array([0.5, -4.0]), np.array([2.0, 0.7])
    params = {"skew": np.array([-0.6, 0.3]), "tail": np.array([0.3, 0.1])}
    y = (centre + sd * errors.error(params, planted(shape, 50_000)[:, None])).ravel()
    dist = reshaped(Mixture(np.full(2, 0.5), centre, sd, errors, params), Shape(*shape))
    assert_allclose(dist.moments(), [y.mean(), y.std()], atol=3e-3)
    points = np.array([-6.0, -3.0, 1.0])
    assert_allclose(dist.cdf(points), (y < points[:, None]).mean(1), atol=4e-5)
    worst = np.sort(position.loss(y))[-round(level * len(y)) :]
    assert_allclose(position.risk(dist, level), [worst[0], worst.mean()], rtol=5e-3, atol=5e-3)


def test_its_density_integrates_to_its_distribution_function_and_to_one():
    params = {"skew": np.array([-0.6, 0.3]), "tail": np.array([0.3, 0.1])}
    parts = np.array([0.3, 0.7]), np.array([0.5, -1.0]), np.array([2.0, 0.7])
    dist = reshaped(
        Mixture(*parts, DISTRIBUTION.transformation, params), Shape(0.1, 0.1, -0.1, -0.2)
    )
    masses = [
        integrate.quad(lambda x: np.exp(dist.log_density(x)), *ends)[0]
        for ends in ((-np.inf, -3), (-3, np.inf))
    ]
    assert_allclose(np.cumsum(masses), [dist.cdf(-3.0)[0], 1], rtol=1e-6)
