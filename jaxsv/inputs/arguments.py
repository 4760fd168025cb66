"""What a user passes beside the data, the model and the priors."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsv.errors import check_flag
from jaxsv.inputs.zero_returns import check_zeros


class Inputs(NamedTuple):
    """The arguments of `sv.fit` that say what stands beside y, and how to read y."""

    X: Any = None
    Z: Any = None
    measure: Any = None
    zeros: str = "auto"
    check: bool = True

    @property
    def beside(self) -> list[str]:
        """The names of the series that were given beside y."""
        return [name for name in ("X", "Z", "measure") if getattr(self, name) is not None]

    @property
    def columns(self) -> int:
        """The number of columns of X."""
        if isinstance(self.X, Mapping):
            return len(self.X)
        return 0 if self.X is None else math.prod(np.shape(self.X)[1:])


NO_INPUTS = Inputs()


def make_inputs(X: Any, Z: Any, measure: Any, zeros: Any = "auto", check: Any = True) -> Inputs:
    """Check the two options. Each family checks the series when it has y to align them with."""
    return Inputs(X, Z, measure, check_zeros(zeros), check_flag("check", check))


def is_labelled(y: object) -> bool:
    """Tell whether y has an index of its own, by which the series beside it are aligned."""
    return isinstance(y, pd.Series | pd.DataFrame)
