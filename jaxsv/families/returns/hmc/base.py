"""The fields of a built-in model's posterior, and which unknowns its sampler holds."""

from dataclasses import dataclass, field

from jaxsv.core.priors.prior import STATIC
from jaxsv.core.transport.posterior import Posterior
from jaxsv.families.returns.model import Model, error_dist, has_vol_jumps


@dataclass(frozen=True)
class ReturnsPosterior(Posterior):
    """The base of `ModelPosterior`, which the modules that carry out its methods can import."""

    model: Model = field(metadata=STATIC)
    weak_leverage: bool = field(default=False, metadata=STATIC)
    """Whether the next h says so little of an error that its scale and jump are best summed out."""

    @property
    def joins_scale(self) -> bool:
        """Whether each day's error scale moves together with the path."""
        return self.model.leverage and not self.weak_leverage and error_dist(self.model).continuous

    @property
    def samples_indicators(self) -> bool:
        """Whether it holds indicators of the jumps, since they change the next state."""
        changes = (self.model.leverage and not self.weak_leverage) or has_vol_jumps(self.model)
        return self.model.components == 1 and self.model.jumps is not None and changes
