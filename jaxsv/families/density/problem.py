"""A checked series and `DensityModel`."""

from dataclasses import dataclass
from typing import Self

from jaxsv._types import HostArray
from jaxsv.core.presets import PriorChoice
from jaxsv.families.declared.problem import PathProblem
from jaxsv.families.density.agreement import check_agreement
from jaxsv.families.density.checks import check_density
from jaxsv.families.density.dynamics import DensityDynamics
from jaxsv.families.density.model import TracedModel
from jaxsv.families.density.posterior import DensityPosterior


@dataclass(frozen=True, eq=False, kw_only=True)
class DensityProblem(PathProblem):
    """The problem of a `DensityModel`, whose functions are tried on the data."""

    model: TracedModel
    posterior_type = DensityPosterior
    dynamics_type = DensityDynamics

    def with_defaults(self, priors: PriorChoice) -> Self:
        problem = super().with_defaults(priors)
        problem.check_functions()
        return problem

    def checked_levels(self) -> HostArray:
        prior, data = self._inspected.prior, self._inspected.data
        return check_density(self.model, prior.by_name(prior.marginals.guess), data, self.y.index)

    def check_functions(self) -> None:
        """Refuse a `sample` or `cdf` that disagrees with the density, unless checks are off."""
        if self.check and (self.model.sample or self.model.cdf):
            check_agreement(self.model, self._prior, self.checked_levels(), self._inspected.data)
