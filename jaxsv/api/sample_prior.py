"""`sample_prior`: series whose parameters are drawn from the prior."""

from typing import Any

from jaxsv.analysis.forecast.simulation import Simulation
from jaxsv.api._design import Design
from jaxsv.core.model import AnyModel
from jaxsv.core.presets import PriorChoice
from jaxsv.errors import check_count
from jaxsv.inputs.arguments import Inputs
from jaxsv.runner.seeds import as_seed

PARAMS, DATA = range(40, 42)  # random streams


def sample_prior(
    model: AnyModel | str,
    n: int,
    *,
    priors: PriorChoice = "default",
    size: int | None = None,
    seed: Any = 0,
    X: Any = None,
    Z: Any = None,
    series: int | None = None,
) -> Simulation:
    """Draw parameters from the prior and then a series, for a prior predictive check.

    Args:
        model: Any model or short name. A `DensityModel` needs `sample=`.
        n: The length of a series.
        priors: As for `sv.fit`. The defaults are those of a series of scale 1, or of scale 0.01
            with lognormal jumps. To check the priors of a fit, pass `fit.priors`.
        size, seed, X, Z: As for `sv.simulate`.
        series: For a model of several series, how many there are.

    Returns:
        A `Simulation`, with the drawn parameters in `params`.

    Example:
        >>> drawn = sv.sample_prior("sv", 250, size=20)
        >>> drawn.y.shape, drawn.params["phi"].shape
        ((20, 250), (20,))
    """
    count, words = 1 if size is None else check_count("size", size, 1), as_seed(seed)
    design = Design(model, check_count("n", n, 1), count, Inputs(X, Z), series)
    drawn, _ = design.from_prior(((*words, PARAMS), (*words, DATA)), priors)
    return drawn.checked(size, "Use tighter priors, above all on mu, sigma and phi.")
