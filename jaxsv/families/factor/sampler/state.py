"""The unknowns of a factor model, and what its blocks read from them."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsv._types import Params, Vector
from jaxsv.core.special import Real
from jaxsv.core.transport.gibbs_step import PathState
from jaxsv.families.factor.algebra import Sites
from jaxsv.families.factor.posterior import Panel
from jaxsv.families.factor.sites import Row, make_sites


class State(NamedTuple):
    """The unknowns of a factor model, apart from the factors, which each sweep draws."""

    loadings: Float[Array, "series factor"]
    paths: PathState
    """The paths of the series and the factors, stacked. Under t errors `extra` is 1/λ."""
    gaps: Vector
    """How far above its tuning each path's last series put it."""
    factor_noise: Float[Array, "factor time"]
    """The standard normals that gave the last factors. They are independent of all else."""
    common: PathState | None = None
    """The common path, if any, whose `extra` is the burst."""
    loading_sd: Vector | None = None
    """The prior sd of each factor's loadings, where they are free."""
    coef: Float[Array, "series column"] | None = None

    @property
    def h(self) -> Array:
        if self.common is None or self.common.extra is None:
            return self.paths.h
        return jnp.vstack([self.paths.h, self.common.h, self.common.extra])

    @property
    def common_level(self) -> Real:
        """What every log-variance gains on each day."""
        common = self.common
        return 0.0 if common is None or common.extra is None else common.h + common.extra

    @property
    def position(self) -> Vector:
        """A row for each path, then the common path's, and then the loadings."""
        each = jnp.column_stack([self.paths.values, self.paths.information, self.gaps])
        common = [] if self.common is None else [self.common.values, self.common.information]
        return jnp.hstack([each.ravel(), *common, self.loadings.ravel()])

    def each(self, panel: Panel) -> Params:
        """The parameters of the paths."""
        return panel.prior.paths.by_name(self.paths.values)

    def rows(self, panel: Panel) -> Row:
        """What each path's residual is made of, once the regressors have had their part."""
        return panel.net(self.coef).rows

    def sites(self, panel: Panel) -> Sites:
        rows, (_, h, _, precision) = self.rows(panel), self.paths
        return make_sites(self.each(panel), h, rows, self.loadings, precision, self.common_level)
