"""What a distribution declares.

An error is sqrt(λ) times a standard normal, or else a `Transformation` of one. A jump is a size k
that is added to y[t], and a volatility jump j that is added to h[t+1]. Given λ and the jump, y[t]
fixes the normal, so a distribution gives weighted components.

Whatever is continuous is one importance sample, driven by a standard normal `noise`: its weight
averages to one over that noise, and it follows the distribution given the day's data, so that the
weight hardly varies. Filters integrate the noise by Gauss-Hermite quadrature, or draw it.
"""

from collections.abc import Callable
from typing import NamedTuple

from jaxtyping import Array

from jaxsv._types import Key, Params
from jaxsv.core.predictive import IDENTITY, Transformation
from jaxsv.core.scalars import Parameter
from jaxsv.core.special import Real


class Scale(NamedTuple):
    """One value of λ, as the log of its inverse, and its log weight."""

    log_precision: Real
    log_weight: Real


class CentredScale(NamedTuple):
    """A coordinate b for λ that is free of the parameters, and whose prior is close to normal.

    Under leverage, transport HMC moves b with the path, so a continuous distribution must have one.
    """

    scale: Callable[[Params, Array], Scale]
    """λ at any real b, with the log prior density of b for its weight."""
    linear_in: float
    """The power of the distribution's parameter in which that log density is linear."""


class Reparameterisation(NamedTuple):
    """Better coordinates for a distribution's parameters together, where all are free.

    Both functions map a list of reals to another. The parameters' side is their logs and logits.
    """

    forward: Callable[[list], tuple[list, Real]]
    """Toward the parameters, with the log Jacobian."""
    inverse: Callable[[list], list]


class ErrorDistribution(NamedTuple):
    """A distribution of the error scale λ."""

    parameters: tuple[Parameter, ...]
    draw: Callable[[Key, Params, tuple[int, ...]], Array]
    components: Callable[[Params, Array, Array], list[Scale]]
    """From the parameters, the squared error and the noise."""
    centred: CentredScale | None = None
    log_density: Callable[[Params, Array], Array] | None = None
    """The log density of the error, from its square, where it has a closed form."""
    log_prior: Callable[[Params, Array], Array] | None = None
    """The log density of log(1/λ), if that may be any real. The mixture samplers need it."""
    unscaled: bool = False
    """Whether λ is always one."""
    transformation: Transformation = IDENTITY
    """Only a distribution with no λ may have another."""
    reparameterisation: Reparameterisation | None = None
    log_excess: Callable[[Params], Real] = lambda _: 0.0
    """The log of the error's variance over that of its bulk. The data fix h less this amount."""

    @property
    def continuous(self) -> bool:
        """Whether λ is continuous, so that each day takes a standard normal for it."""
        return self.centred is not None


class Jump(NamedTuple):
    """A normal distribution for the size, a value of the volatility jump, and their log weight."""

    mean: Real
    variance: Array
    vol_jump: Real = 0.0
    log_weight: Real = 0.0


class VolJump(NamedTuple):
    """The distribution of the volatility jump, where there is one."""

    log_density: Callable[[Params, Array], Array]
    sd: Callable[[Params], Array]


class JumpDistribution(NamedTuple):
    """A distribution of jumps.

    The first parameter of jumps is `jump_prob`, the chance of one on each day.
    """

    parameters: tuple[Parameter, ...]
    draw: Callable[[Key, Params, tuple[int, ...]], tuple[Array, Real]]
    component: Callable[[Params, Array, Array | None], Jump]
    """From the parameters, the noise and, if it is known, the move of h beyond its mean."""
    log_size: Callable[[Params, Array, Real], Array]
    """The log density of the size, given the volatility jump."""
    vol_jump: VolJump | None = None
    normal: bool = True
    """Whether the size is normal given `vol_jump`. If not, the component only approximates it."""
    decimal: bool = False
    """Whether a size is a proportional change of price, so that y must be in decimal returns."""

    @property
    def continuous(self) -> bool:
        """Whether each day takes a standard normal, for a volatility jump or a non-normal size."""
        return self.vol_jump is not None or not self.normal

    def log_vol_jump(self, params: Params, vol_jump: Array) -> Real:
        """The log density of the volatility jump, or zero where there is none."""
        return self.vol_jump.log_density(params, vol_jump) if self.vol_jump else 0.0
