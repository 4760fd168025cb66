"""Array types shared by the whole package."""

from collections.abc import Mapping
from typing import Any, TypeAlias

from jaxtyping import Array, Float, PRNGKeyArray
from numpy.typing import NDArray

Key: TypeAlias = PRNGKeyArray
GENERATOR = "threefry2x32"
"""The generator of every key that the library makes, whatever the default of JAX is."""
Scalar: TypeAlias = Float[Array, ""]
Path: TypeAlias = Float[Array, " time"]
Vector: TypeAlias = Float[Array, " free"]
Matrix: TypeAlias = Float[Array, "free free"]
Params: TypeAlias = dict[str, Array]
HostArray: TypeAlias = NDArray[Any]
EitherArray: TypeAlias = Any
"""A field of a record that holds a NumPy array on the host, and a JAX one in compiled code."""
Axes: TypeAlias = Mapping[str, Mapping[str, Any]]
"""For some variables, the name and the labels of each axis beyond chain and draw."""
