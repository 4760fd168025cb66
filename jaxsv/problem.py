"""A checked series, model and priors: what every entry point starts from."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jaxsv.errors import check_flag
from jaxsv.io.checks import check_series
from jaxsv.models.data import make_data, padded_length, robust_scale
from jaxsv.models.model import Model, as_model
from jaxsv.priors.resolve import PriorChoice, choose_laws, make_prior
from jaxsv.samplers.base import Posterior


@dataclass(frozen=True, eq=False)
class Problem:
    """`laws` has every default filled in, so it does not change if the series grows."""

    y: pd.Series
    model: Model
    laws: dict[str, Any]

    @cached_property
    def posterior(self) -> Posterior:
        """The problem in the form that samplers take."""
        return self.padded(padded_length(len(self.y)))

    def padded(self, size: int) -> Posterior:
        """The posterior with the series padded to `size`."""
        values = self.y.to_numpy()
        scale = robust_scale(values)
        prior = make_prior(self.model, self.laws, scale)
        data = make_data(values, self.model.ar, size)
        return Posterior(self.model, prior, data, np.float64(scale))


def make_problem(y: Any, model: Model | str, priors: PriorChoice, check: bool) -> Problem:
    """Check a user's arguments."""
    model = as_model(model)
    series = check_series(y, model, guess=check_flag("check", check))
    return Problem(series, model, choose_laws(model, priors, robust_scale(series.to_numpy())))
