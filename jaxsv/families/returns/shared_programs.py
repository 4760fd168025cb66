"""Short runs share programs, since a little idle work costs them far less than compiling.

The choice follows from the call alone, so that a seed gives the same draws whatever is on disk.
"""

from dataclasses import replace
from typing import Any

from jaxsv.core.data import shared_length
from jaxsv.families.returns.model import SHORT_NAMES, Model, is_mixture
from jaxsv.runner.chains.run import Run

MOST_WORK = 2.5e7
"""The days times iterations of a short run of a Gaussian model: about two seconds of a core."""
NESTING_MODEL = SHORT_NAMES["svml"]
IDLE = {"rho": 0.0, "beta": 0.0}


def short_length(length: int, model: Model, method: str, iterations: int) -> int | None:
    """The same for a run, if it is short."""
    cost = 20 if method != "hmc" or model.jumps else 2 if is_mixture(model) else 1
    size = shared_length(length)
    return size if size and cost * size * iterations <= MOST_WORK else None


def nesting_model(model: Model) -> Model:
    """`svml` for the three models that are `svml` with a parameter at zero."""
    return (
        NESTING_MODEL
        if replace(model, leverage=True, in_mean=model.in_mean or "sd") == NESTING_MODEL
        else model
    )


def drop_idle(run: Run, wide: tuple, own: tuple) -> Run:
    """A run of the `wide` layout of parameters, without those that its `own` lacks."""
    if wide == own:
        return run
    params: Any = {name: run.records.params[name] for name, _ in own}
    position = run.records.position[..., [wide.index(scalar) for scalar in own]]
    return run._replace(records=run.records._replace(params=params, position=position))
