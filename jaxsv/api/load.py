"""`load`: a saved fit."""

import os
from collections.abc import Callable
from typing import Any

from jaxsv._atomic import as_path
from jaxsv.families.density.model import DensityModel
from jaxsv.families.registry import kind_of
from jaxsv.families.state_space.model import StateSpaceModel
from jaxsv.storage import fits, netcdf


def load(
    path: str | os.PathLike[str],
    *,
    joint: Callable | None = None,
    model: DensityModel | StateSpaceModel | None = None,
) -> Any:
    """Read a fit that `Fit.save` wrote, in this release or an earlier one. No code is run from it.

    Args:
        path: The file.
        joint: The fit's `"joint"` prior, if it had one, since a file cannot hold a function.
            Without it, any call that needs the prior is refused.
        model: The fit's `DensityModel` or `StateSpaceModel`, likewise. Without it, the draws,
            summaries, paths and smoothed states are there, and whatever needs its code is refused.

    Returns:
        A `Fit`, or a `PanelFit` if it was of several series.

    Raises:
        InputError: If the file is missing, damaged, not a saved fit, or of a newer format.

    Example:
        >>> sv.fit(y, "svml").save("fit.nc")
        >>> sv.load("fit.nc").method
        'hmc'
    """
    stored = fits.read(file := as_path("path", path), joint, model)
    with netcdf.decoding(file):
        return kind_of(stored.problem.model).result(
            stored.problem.sized(stored.settings), *stored[1:]
        )
