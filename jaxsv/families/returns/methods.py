"""The samplers by name, and the models that each covers. Each is imported when it is first used."""

from collections.abc import Callable

from jaxsv.families.returns.model import Model, error_dist, is_transformed
from jaxsv.inputs.settings import TRANSPORT_HMC, Method


def _mixable(model: Model) -> bool:
    """Return whether log y² is h plus a tabulated error, given the error scales and jumps."""
    dist, plain_mean = error_dist(model), not (model.intercept or model.ar or model.ma)
    scalable = (dist.unscaled and not is_transformed(model)) or dist.log_prior is not None
    return scalable and plain_mean and model.in_mean in (None, "sd")


def _scalar(model: Model) -> bool:
    """Return whether the state is a scalar, and the path fixes each shock of the leverage."""
    plain = model.components == 1 and model.jumps is None and not is_transformed(model)
    return plain and (error_dist(model).unscaled or not model.leverage)


def _blockable(model: Model) -> bool:
    """Return whether h can be drawn in blocks. MA with in-mean terms ties each to all earlier."""
    return _scalar(model) and not (model.ma and model.in_mean)


def _method(name: str, location: str, title: str, exact: bool = True) -> Method:
    return Method(name, f"jaxsv.families.returns.{location}", title, exact)


COVERAGE: dict[Method, Callable[[Model], bool]] = {
    TRANSPORT_HMC._replace(single_precision=True): lambda model: True,
    _method("mixture", "mixture.sweep:MIXTURE", "sign-aware mixture sampler"): _mixable,
    _method("gmh", "mixture.sweep:GMH", "corrected generalized mixture sampler"): _mixable,
    _method("gms", "mixture.sweep:GMS", "generalized mixture sampler", exact=False): _mixable,
    _method("block", "classical.blocks:BLOCK", "block sampler"): _blockable,
    _method("armh", "classical.blocks:ARMH", "accept-reject Metropolis-Hastings"): _scalar,
    _method("single_move", "classical.single_move:SINGLE_MOVE", "single-move sampler"): (
        lambda model: model == Model()
    ),
}
"""For each sampler, whether it applies to a model."""
METHODS = {method.name: method for method in COVERAGE}
MIXTURES = [method for method, applies in COVERAGE.items() if applies is _mixable]
