"""`load`: a saved fit."""

import os
from collections.abc import Callable
from typing import Any

from jaxsv._atomic import as_path
from jaxsv.core.model import AnyModel
from jaxsv.errors import InputError
from jaxsv.families.registry import family_of_kind
from jaxsv.storage import fits, netcdf
from jaxsv.storage.runs import read_run


def load(
    path: str | os.PathLike[str],
    *,
    joint: Callable | None = None,
    model: AnyModel | None = None,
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
    contents = netcdf.read(file := as_path("path", path))
    kind, header, _ = contents
    newer = InputError(
        f"{file} holds a {kind} fit by the method {header.get('method')!r}, which this release "
        f"does not have. Upgrade jaxsv, or register the family that made it."
    )
    if (family := family_of_kind(kind)) is None:
        raise newer
    with netcdf.decoding(file):
        problem = family.decode(contents, fits.read_fields(contents, joint))
        methods = {method.name: method for method in family.methods(problem.model)}
        if header.get("method") not in methods:
            raise newer
        settings, run = fits.read_settings(header, methods[header["method"]]), read_run(contents)
    problem = problem if model is None else family.restore(problem, run, model)
    with netcdf.decoding(file):
        return family.fit(problem.sized(settings), settings, run, header.get("resampled", ""))
