"""A `DensityModel` as JSON values: its structure, and numbers by which its code is recognised."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from jaxsv._types import Params
from jaxsv.errors import InputError
from jaxsv.inputs.custom.problem import DensityProblem
from jaxsv.inputs.problem import Problem
from jaxsv.models.custom.model import DensityModel, trace_model, untraced
from jaxsv.models.custom.tracing import absent
from jaxsv.models.parameters import Extras
from jaxsv.runner.chains.run import Run
from jaxsv.runner.compiling.programs import cached_jit
from jaxsv.samplers.transport.posterior import Posterior
from jaxsv.storage.prior_codec import decode_priors, encode_priors

PROBES = 4


@cached_jit(effort="least")
def _log_joints(posterior: Posterior, draws: tuple[Params, Array]) -> Array:
    return jax.lax.map(lambda draw: posterior.log_joint(*draw), draws)


def _probe(problem: DensityProblem, run: Run) -> list[float]:
    """The joint density at a few draws of the first chain."""
    if problem.model.log_density is absent:
        return list(problem.probes)
    chosen = np.arange(PROBES) * run.paths.kept.shape[1] // PROBES
    params = {n: np.asarray(x)[0, chosen * run.paths.thin] for n, x in run.records.params.items()}
    draws = params, run.paths.kept[0, chosen].astype(float)
    with jax.enable_x64(True):
        return np.asarray(_log_joints(problem.padded(len(problem.y)), draws)).tolist()


def encode_model(problem: DensityProblem, run: Run) -> dict[str, Any]:
    """All but the functions."""
    source = problem.model.source
    return {
        "name": problem.model.name,
        "paths": source.paths,
        "parameters": encode_priors(source.parameters, {}),
        "shock": source.shock is not None,
        "start": dict(problem.extras.start),
        "probes": list(map(repr, _probe(problem, run))),
    }


def decode_problem(stored: dict[str, Any], fields: dict[str, Any]) -> DensityProblem:
    """The problem with these other `fields`, and a model with no functions."""
    source = DensityModel(
        absent,
        parameters=decode_priors(stored["parameters"]),
        paths=stored["paths"],
        shock=absent if stored["shock"] else None,
    )
    return DensityProblem(
        model=untraced(source, stored["name"]),
        extras=Extras(start={label: tuple(pair) for label, pair in stored["start"].items()}),
        probes=tuple(map(float, stored["probes"])),
        **fields,
    )


def _structure(model: DensityModel) -> dict[str, Any]:
    shapes = {name: np.shape(prior) for name, prior in model.parameters.items()}
    return {"paths": str(model.paths), "parameters": shapes, "shock": model.shock is not None}


def restore_model(problem: Problem, run: Run, model: Any) -> DensityProblem:
    """The problem with `model`, if that gives the densities that the saved one gave."""
    if not isinstance(problem, DensityProblem):
        raise InputError("This fit is of a built-in model. Leave out model=.")
    saved, remedy = problem.model.source, "Pass the DensityModel that the fit was made with."
    if not isinstance(model, DensityModel):
        raise InputError(f"model is a {type(model).__name__}. {remedy}")
    if _structure(model) != _structure(saved):
        raise InputError(f"model has {_structure(model)}, not {_structure(saved)}. {remedy}")
    with jax.enable_x64(True):
        source = replace(model, parameters=saved.parameters)
        restored = replace(problem, model=trace_model(source, problem.regressors.X.shape[1]))
    if not np.allclose(_probe(restored, run), problem.probes, 1e-9, 1e-6, equal_nan=True):
        raise InputError(f"model does not give the densities that the fit's model gave. {remedy}")
    return restored
