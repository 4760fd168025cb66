"""The samplers by name, and the models that each covers. Each is imported when it is first used."""

from collections.abc import Callable
from pkgutil import resolve_name
from typing import NamedTuple

from jaxsv.core.sampler import Sampler
from jaxsv.errors import InputError, check_choice
from jaxsv.families.returns.model import Model, error_dist, is_transformed, label


class Method(NamedTuple):
    """A sampler as users know it."""

    location: str
    title: str
    applies: Callable[[Model], bool]
    exact: bool = True

    @property
    def sampler(self) -> Sampler:
        return resolve_name(f"jaxsv.{self.location}")


def _mixable(model: Model) -> bool:
    """Whether, given error scales and jumps, log y² is h plus an error that the tables cover."""
    dist, plain_mean = error_dist(model), not (model.intercept or model.ar or model.ma)
    scalable = (dist.unscaled and not is_transformed(model)) or dist.log_prior is not None
    return scalable and plain_mean and model.in_mean in (None, "sd")


def _scalar(model: Model) -> bool:
    """Whether the state is a scalar, and the path fixes each shock that leverage passes on."""
    plain = model.components == 1 and model.jumps is None and not is_transformed(model)
    return plain and (error_dist(model).unscaled or not model.leverage)


def _blockable(model: Model) -> bool:
    """With both an MA and an in-mean term, an error depends on h in all earlier blocks."""
    return _scalar(model) and not (model.ma and model.in_mean)


METHODS = {
    "hmc": Method("core.transport.hmc:HMC", "transport HMC", lambda model: True),
    "mixture": Method(
        "families.returns.mixture.sweep:MIXTURE", "sign-aware mixture sampler", _mixable
    ),
    "gmh": Method(
        "families.returns.mixture.sweep:GMH", "corrected generalized mixture sampler", _mixable
    ),
    "gms": Method(
        "families.returns.mixture.sweep:GMS", "generalized mixture sampler", _mixable, exact=False
    ),
    "block": Method("families.returns.classical.blocks:BLOCK", "block sampler", _blockable),
    "armh": Method(
        "families.returns.classical.blocks:ARMH", "accept-reject Metropolis-Hastings", _scalar
    ),
    "single_move": Method(
        "families.returns.classical.single_move:SINGLE_MOVE",
        "single-move sampler",
        lambda model: model == Model(),
    ),
}
MIXTURES = [name for name, method in METHODS.items() if method.applies is _mixable]


def choose_method(method: str, model: Model, beside: str) -> str:
    """The name of the sampler to run. `beside` names what stands beside y, if anything does."""
    name = check_choice("method", method, ["auto", *METHODS])
    name = "hmc" if name == "auto" else name
    if not METHODS[name].applies(model) or ((beside or model.seasonality) and name != "hmc"):
        what = f"{label(model)} with {beside}" if beside else label(model)
        raise InputError(f"method={name!r} does not apply to {what}. Use method='hmc'.")
    return name
