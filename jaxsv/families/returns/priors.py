"""The default priors of a model of returns, apart from those of its errors, jumps and measure."""

import math

from jaxsv.core.distributions import Beta, Distribution, HalfNormal, Normal
from jaxsv.core.scalars import Parameter


def default_prior(parameter: Parameter, scale: float) -> Distribution:
    """Return the default prior of a parameter, for a series of the given scale."""
    unit = parameter.unit(scale)
    if parameter.prior is not None:
        return parameter.prior(unit)
    dists = {
        "mu": Normal(2 * math.log(scale), 5),
        "phi": Beta(20, 1.5) if parameter.entry == 0 else Beta(5, 1.5),
        "sigma": HalfNormal(1),
        "rho": Beta(4, 4),
        "beta": Normal(0, unit),
        "coef": Normal(0, 2 * unit),
        "vol_coef": Normal(0, unit),
        "season": Normal(0, unit),
        "intercept": Normal(0, 2 * unit),
        "ar": Normal(0, 0.5),
        "ma": Normal(0, 0.5),
    }
    return dists[parameter.name]
