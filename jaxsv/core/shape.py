"""The sinh-arcsinh distribution of Jones and Pewsey (2009), which reshapes a forecast's shocks."""

from typing import NamedTuple, TypeVar

import numpy as np
from jaxtyping import Array

from jaxsv._types import HostArray
from jaxsv.core.special import namespace

Values = TypeVar("Values", Array, HostArray)


class Shape(NamedTuple):
    """The distribution of z where sinh(exp(d) asinh((z - a) exp(-b)) - c) is standard normal.

    The fields are a, b, c and d. With all four at zero, z is itself standard normal.
    """

    location: float
    log_scale: float
    skew: float
    log_lightness: float

    def from_normal(self, normal: Values) -> Values:
        """Turn standard normals into draws of this distribution, in NumPy or in a JAX trace."""
        xp = namespace(normal, self)
        angle = (xp.arcsinh(normal) + self.skew) * xp.exp(-self.log_lightness)
        return self.location + xp.exp(self.log_scale) * xp.sinh(angle)

    def to_normal(self, value: HostArray) -> tuple[HostArray, HostArray]:
        """Invert `from_normal`, and return the slope of that inverse too."""
        scaled = (value - self.location) * np.exp(-self.log_scale)
        normal = np.sinh(np.exp(self.log_lightness) * np.arcsinh(scaled) - self.skew)
        slope = np.sqrt((1 + normal**2) / (1 + scaled**2))
        return normal, slope * np.exp(self.log_lightness - self.log_scale)
