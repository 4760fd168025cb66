"""Short runs share programs, since a little idle work costs them far less than compiling.

The choice follows from the call alone, so that a seed gives the same draws whatever is on disk.
"""

from dataclasses import replace

from jaxsv.core.data import shared_length
from jaxsv.families.returns.model import SHORT_NAMES, Model, is_mixture
from jaxsv.runner.chains.run import Run

MOST_WORK = 2.5e7
"""The days times iterations of a short run of a Gaussian model: about two seconds of a core."""
NESTING_MODEL = SHORT_NAMES["svml"]
IDLE = {"rho": 0.0, "beta": 0.0}


def short_length(length: int, model: Model, method: str, iterations: int) -> int | None:
    """Return the shared length to which a short run is padded, or None for a long run."""
    cost = 20 if method != "hmc" or model.jumps else 2 if is_mixture(model) else 1
    size = shared_length(length)
    return size if size and cost * size * iterations <= MOST_WORK else None


def nesting_model(model: Model) -> Model:
    """Return `svml` for a model that is `svml` with parameters at zero, and else the model."""
    widened = replace(model, leverage=True, in_mean=model.in_mean or "sd")
    return NESTING_MODEL if widened == NESTING_MODEL else model


def drop_idle(run: Run, wide: tuple, wanted: tuple) -> Run:
    """Keep only the `wanted` scalars of a run that has the `wide` layout of parameters."""
    if wide == wanted:
        return run
    params = {name: run.records.params[name] for name, _ in wanted}
    position = run.records.position[..., [wide.index(scalar) for scalar in wanted]]
    return run._replace(records=run.records._replace(params=params, position=position))
