"""A path with t errors whose scales are integrated out, which halves the cost of its gradient.

That needs a residual with no noise and no leverage. Any noise is therefore drawn first, and the
scales are drawn after the move, which makes a partly collapsed Gibbs step (van Dyk and Park 2008).
"""

from dataclasses import dataclass
from typing import Self

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxsv._types import Key, Params, Path, Scalar, Vector
from jaxsv.core.priors.prior import Prior
from jaxsv.core.randomness import gammas, split
from jaxsv.core.special import log_gamma, sum_of_logs
from jaxsv.core.transport.coordinates import replaced
from jaxsv.core.transport.gibbs_step import PathState
from jaxsv.core.transport.records import Given
from jaxsv.families.declared.model import log_path
from jaxsv.families.factor.model import PanelModel, path_model
from jaxsv.families.factor.sampler.clients import ResidualPath, Slopes
from jaxsv.families.factor.sampler.levels import draw_shift, log_prior
from jaxsv.families.factor.sites import without_noise


def has_plain_scales(model: PanelModel) -> bool:
    """Whether the errors have scales, and those bear on nothing but their own error."""
    return path_model(model).errors == "t" and not path_model(model).leverage


def _log_likelihood(nu: Scalar, error: Path, observed: Path) -> Scalar:
    each = log_gamma((nu + 1) / 2) - log_gamma(nu / 2) - jnp.log(nu) / 2
    return observed.sum() * each - (nu + 1) * sum_of_logs(1 + error**2 * (1 / nu)) / 2


def draw_tails(
    key: Key, prior: Prior, values: Vector, error: Path, observed: Path
) -> tuple[Vector, Path]:
    """Draw the `nu` among a path's scalars, and then each day's 1/λ, given standardised errors.

    Trajectories alone linger where `nu` is near its lower bound, which their coordinates stretch.
    """
    (nu_key, scale_key), place = split(key, 2), prior.span("nu").start
    marginal, old = jax.tree.map(lambda x: x[place], prior.marginals), values[place]

    def log_density(shift: Scalar) -> Scalar:
        nu = old / (1 + old * shift)
        terms = _log_likelihood(nu, error, observed) + 2 * jnp.log(nu) + log_prior(marginal, nu)
        return jnp.where(marginal.free & (nu > 0), terms, jnp.where(shift == 0, 0.0, -jnp.inf))

    # The shift is that of 1/nu, on which a day's information lies between 1.2 and 3.5.
    shift = draw_shift(nu_key, log_density, 2 * (observed.sum() + 5))
    nu = old / (1 + old * shift)
    precision = 2 * gammas(scale_key, (nu + observed) / 2) / (nu + observed * error**2)
    return replaced(values, [place], [nu]), precision


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class StudentPath(ResidualPath):
    """The path of y = exp(h/2) (beta + a Student t error)."""

    @classmethod
    def of(cls, key: Key, noisy: ResidualPath, now: PathState) -> Self:
        """Take a draw of the noise off a residual, given the present path and error scales."""
        assert now.extra is not None
        (y, noise), sd = (noisy.data.y, noisy.noise), jnp.exp(now.h / 2)
        mean = noisy.prior.by_name(now.values).get("beta", 0.0) * sd
        y = without_noise(key, y, noise, mean, now.extra / sd**2)
        data = noisy.data._replace(y=noisy.data.observed * y)
        return cls(noisy.model, noisy.prior, data, 1.0, noisy.parallel, noise=0 * noise)

    @property
    def extra_rows(self) -> int:
        return 0

    def _error(self, params: Params, h: Array) -> Array:
        return self.data.observed * self._standardised(params, h)[0]

    def log_joint(self, params: Params, path: Array, given: Given | None = None) -> Scalar:
        observed = self.data.observed
        log_density = _log_likelihood(params["nu"], self._error(params, path), observed)
        log_density -= (observed * path).sum() / 2
        return log_density + log_path(params, path, 0.0, params["sigma"] ** 2)

    def _slopes(self, params: Params, h: Array) -> Slopes:
        nu, error, observed = params["nu"], self._error(params, h), self.data.observed
        inverse = 1 / (nu + error**2)
        pull = (nu + 1) * inverse * error
        score = (pull * (error + params.get("beta", 0.0)) - observed) / 2
        return Slopes(score, nu * inverse * pull * error / 2, 0 * error, observed)

    def with_tails(self, key: Key, now: PathState) -> PathState:
        """Apply `draw_tails` to a state."""
        error = self._error(self.prior.by_name(now.values), now.h)
        values, precision = draw_tails(key, self.prior, now.values, error, self.data.observed)
        return now._replace(values=values, extra=precision)
