"""Priors as JSON values, under the public names of the distributions and of their arguments."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np

from jaxsv import priors
from jaxsv._types import HostArray
from jaxsv.core.distributions import Distribution, InverseWishart
from jaxsv.core.priors.resolve import AbsentJoint
from jaxsv.errors import InputError

BY_NAME = {name: getattr(priors, name) for name in priors.__all__ if name != "PAPER"}
PROBES = 16


def probe_joint(joint: Callable, params: Mapping[str, HostArray]) -> list[str]:
    """Evaluate a joint prior at a few of the draws `params`, as text, since JSON has no -inf."""
    if isinstance(joint, AbsentJoint):
        return list(joint.values)
    count = len(next(iter(params.values())))
    chosen = {name: rows[np.arange(PROBES) * count // PROBES] for name, rows in params.items()}
    with jax.enable_x64(True):
        values = jax.lax.map(lambda point: jax.numpy.asarray(joint(point), float), chosen)
    return list(map(repr, np.asarray(values).tolist()))


def _encode(key: str, dist: Any) -> Any:
    if dist is None:
        return None
    if not isinstance(dist, Distribution | InverseWishart):
        return [_encode(key, entry) for entry in dist] if np.ndim(dist) else float(dist)
    if BY_NAME.get(name := type(dist).__name__) is not type(dist):
        raise InputError(
            f"The prior of {key}, a {name}, cannot be stored. Use a distribution of sv.priors."
        )
    # An open end is the default, and JSON has no infinity.
    fields = dataclasses.asdict(dist).items()
    return {"law": name} | {k: np.asarray(v).tolist() for k, v in fields if np.isfinite(v).all()}


def _decode(stored: Any) -> Any:
    if isinstance(stored, dict):
        return BY_NAME[stored["law"]](**{key: v for key, v in stored.items() if key != "law"})
    return list(map(_decode, stored)) if isinstance(stored, list) else stored


def encode_priors(chosen: Mapping[str, Any], params: Mapping[str, HostArray]) -> dict[str, Any]:
    """Encode priors as JSON values. Of a joint term, keep its values at some of `params`."""
    return {
        key: probe_joint(dist, params) if key == "joint" else _encode(key, dist)
        for key, dist in chosen.items()
    }


def decode_priors(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Decode priors as `priors=` takes them, with an `AbsentJoint` for a joint term."""
    return {
        key: AbsentJoint(tuple(dist)) if key == "joint" else _decode(dist)
        for key, dist in stored.items()
    }


def restore_joint(
    chosen: Mapping[str, Any], joint: Callable, params: Mapping[str, HostArray]
) -> dict[str, Any]:
    """Put `joint` back among the priors, if it gives at `params` what the saved one gave."""
    if "joint" not in chosen:
        raise InputError("This fit was made without a 'joint' prior. Leave out joint=.")
    remedy = "Pass the function that the fit was made with."
    try:
        given = np.array(probe_joint(joint, params), float)
    except Exception as error:
        raise InputError(f"joint failed with {type(error).__name__}: {error}\n{remedy}") from error
    saved = np.array(chosen["joint"].values, float)
    if given.shape != saved.shape or not np.allclose(given, saved, 1e-6, 1e-6, equal_nan=True):
        raise InputError(f"joint does not give the values that the fit's prior gave. {remedy}")
    return dict(chosen) | {"joint": joint}
