"""The posterior of a model of several series, in the form that the runner takes."""

import math
from dataclasses import dataclass, field, replace

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxsv._types import HostArray, Params
from jaxsv.core.priors.prior import STATIC
from jaxsv.core.target import Origin, Target
from jaxsv.families.factor.model import PanelData, PanelModel, parameter_shapes
from jaxsv.families.factor.priors import PanelPrior
from jaxsv.families.factor.sites import Row, make_rows


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Panel(Target):
    """The posterior of a model of several series. `scale` has a row for each path."""

    model: PanelModel = field(metadata=STATIC)
    prior: PanelPrior
    data: PanelData
    scale: Array | HostArray

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.scale), self.data.y.shape[1]

    @property
    def scalars(self) -> int:
        shapes = parameter_shapes(self.model, len(self.data.y), self.data.columns)
        return sum(map(math.prod, shapes.values())) + 4 * len(self.scale)

    def origin(self, params: Params, path: Array) -> Origin:
        """Return the paths on the first day of padding, which is a draw of the first day ahead."""
        return Origin(path[:, self.data.length], jnp.zeros(0))

    def net(self, coef: Array | None) -> "Panel":
        """Return the posterior of what these coefficients of X leave of the series."""
        return replace(self, data=self.data.net(coef))

    @property
    def rows(self) -> Row:
        """What each path's residual is made of, for a factor model's series and factors."""
        return make_rows(self.data, self.scale[: len(self.prior.paths.log_share)])

    @property
    def days(self) -> Array:
        """One on the days when any series is observed."""
        return jnp.max(self.data.observed, 0)

    @property
    def fusable(self) -> bool:
        """Whether XLA can emit the density within one kernel, which it always can."""
        return True
