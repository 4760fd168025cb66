"""Fitting the shape of a forecast to y alone, for a fit that has a measure.

The measure's equation outweighs y in the likelihood, and fits best with errors whose tails are too
thin. So each simulated shock of y takes the distribution that the normal scores of recent one-day
forecasts had. The log-variance and the measure keep the model's own shock.
"""

import numpy as np
import scipy

from jaxsv._types import HostArray
from jaxsv.core.predictive import Mixture, Transformation, normal_density
from jaxsv.core.shape import Shape

DAYS, PRIOR_SD = 2000, 0.1
"""The latest days that a shape is fitted to, and the prior sd of each of its four parameters."""
NODES, REACH = 14, 7.0
"""The quadrature of a reshaped error, and how far beyond a given shock it follows a tail."""
NOTE = (
    f"With a measure, forecasts of y are reshaped to match the errors of up to {DAYS:,} earlier "
    f"one-day forecasts. This adjustment is not part of the posterior."
)


def fit_shape(pit: HostArray) -> Shape:
    """Find the shape's posterior mode from probability integral transforms. NaN is missing."""
    recent = pit[-DAYS:]
    scores = scipy.special.ndtri(np.clip(recent[~np.isnan(recent)], 1e-16, 1 - 1e-16))

    def loss(point: HostArray) -> tuple[float, HostArray]:
        """Return minus the log posterior and its gradient, scaled to a curvature near one."""
        normal, slope = (shape := Shape(*point)).to_normal(scores)
        deviation, scale = scores - shape.location, np.exp(shape.log_scale)
        cosh = np.sqrt(1 + normal**2)
        by_angle = normal * cosh - normal / cosh
        by_score = by_angle * slope / cosh + deviation / (scale**2 + deviation**2)
        by_lightness = by_angle * (np.arcsinh(normal) + shape.skew) - 1
        gradient = np.sum([-by_score, 1 - by_score * deviation, -by_angle, by_lightness], axis=1)
        total = (normal**2 / 2 - np.log(slope)).sum() + point @ point / (2 * PRIOR_SD**2)
        weight = len(scores) + PRIOR_SD**-2
        return total / weight, (gradient + point / PRIOR_SD**2) / weight

    return Shape(*scipy.optimize.minimize(loss, np.zeros(4), jac=True).x)


def reshaped(dist: Mixture, shape: Shape | None) -> Mixture:
    """Give a mixture's shocks this shape. With no shape, return the mixture as it is.

    A `Transformation` has mean 0 and variance 1, so the moments of each part's new error go into
    its centre and sd. Those two may have a leading axis for the day.
    """
    if shape is None:
        return dist
    model_error, model_shock, _ = dist.transformation
    nodes, weights = scipy.special.roots_hermitenorm(NODES)
    errors = np.array([model_error(dist.params, z) for z in shape.from_normal(nodes)])
    mean = weights @ errors / weights.sum()
    sd = np.sqrt(weights @ (errors - mean) ** 2 / weights.sum())

    def error(params: dict, normal: HostArray) -> HostArray:
        unscaled = model_error(params, shape.from_normal(normal))
        return (unscaled - params["error_mean"]) / params["error_sd"]

    def shock(params: dict, value: HostArray) -> tuple[HostArray, HostArray]:
        inner, inner_slope = model_shock(params, params["error_mean"] + params["error_sd"] * value)
        normal, slope = shape.to_normal(inner)
        return normal, slope * inner_slope * params["error_sd"]

    def mean_below(params: dict, normal: HostArray) -> HostArray:
        """Integrate the error over the nearer tail, which gives either, as its mean is zero."""
        side, edge = np.where(normal < 0, -1.0, 1.0), np.minimum(np.abs(normal), REACH)
        width, total = np.hypot(edge, REACH) - edge, np.zeros_like(edge)
        for node, weight in zip(*scipy.special.roots_sh_legendre(NODES), strict=True):
            beyond = side * (edge + width * node)
            total = total + weight * error(params, beyond) * normal_density(beyond)
        return -side * width * total

    return Mixture(
        dist.weights,
        dist.centre + dist.sd * mean,
        dist.sd * sd,
        Transformation(error, shock, mean_below),
        dist.params | {"error_mean": mean, "error_sd": sd},
    )
