"""A user's model as JSON values: its structure, and numbers by which its code is recognised."""

from dataclasses import asdict, replace
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from jaxsv._types import Params
from jaxsv.core.parameters import Extras
from jaxsv.core.scalars import value_shape
from jaxsv.core.transport.posterior import Posterior
from jaxsv.errors import InputError
from jaxsv.families.declared.model import declared_parameters
from jaxsv.families.declared.problem import DensityProblem, PathProblem
from jaxsv.families.declared.tracing import absent
from jaxsv.families.density.model import DensityModel, trace_model, untraced
from jaxsv.families.state_space.forms import traced_form
from jaxsv.families.state_space.model import StateSpaceModel, state_layout, untraced_state_space
from jaxsv.families.state_space.problem import StateSpaceProblem
from jaxsv.families.state_space.trend import TrendModel
from jaxsv.inputs.problem import Problem
from jaxsv.runner.chains.run import Run
from jaxsv.runner.compiling.programs import cached_jit
from jaxsv.storage.prior_codec import decode_priors, encode_priors

PROBES = 4


@cached_jit(effort="least")
def _log_joints(posterior: Posterior, draws: tuple[Params, Array]) -> Array:
    return jax.lax.map(lambda draw: posterior.log_joint(*draw), draws)


def _probe(problem: PathProblem, run: Run) -> list[float]:
    """The joint density at a few draws of the first chain."""
    chosen = np.arange(PROBES) * run.paths.kept.shape[1] // PROBES
    params = {n: np.asarray(x)[0, chosen * run.paths.thin] for n, x in run.records.params.items()}
    draws = params, run.paths.kept[0, chosen].astype(float)
    with jax.enable_x64(True):
        return np.asarray(_log_joints(problem.padded(len(problem.y)), draws)).tolist()


def encode_model(problem: PathProblem, run: Run) -> dict[str, Any]:
    """All but the functions. A `TrendModel` is its options."""
    model, start = problem.model, {"start": dict(problem.extras.start)}
    if trend := getattr(model, "trend", None):
        return {"trend": asdict(trend)} | start
    source = model.source
    found = {
        "name": model.name,
        "paths": source.paths,
        "parameters": encode_priors(source.parameters, {}),
    }
    if isinstance(source, DensityModel):
        found["shock"] = source.shock is not None
    else:
        found |= {
            "states": encode_priors(source.states, {}),
            "feedback": source.feedback is not None,
        }
    probes = _probe(problem, run) if model.has_code else problem.probes
    return found | start | {"probes": list(map(repr, probes))}


def decode_problem(stored: dict[str, Any], fields: dict[str, Any]) -> PathProblem:
    """The problem with these other `fields`. A user's model has no functions."""
    start = {label: tuple(pair) for label, pair in stored["start"].items()}
    fields = fields | {
        "extras": Extras(start=start),
        "probes": tuple(map(float, stored.get("probes", ()))),
    }
    if "trend" in stored:
        with jax.enable_x64(True):
            model = traced_form(TrendModel(**stored["trend"]), fields["regressors"].X.shape[1])
        return StateSpaceProblem(model=model, **fields)
    shared = {"parameters": decode_priors(stored["parameters"]), "paths": stored["paths"]}
    if "states" not in stored:
        density = DensityModel(absent, **shared, shock=absent if stored["shock"] else None)
        return DensityProblem(model=untraced(density, stored["name"]), **fields)
    feedback, states = absent if stored["feedback"] else None, decode_priors(stored["states"])
    source = StateSpaceModel(absent, **shared, states=states, feedback=feedback)
    return StateSpaceProblem(model=untraced_state_space(source, stored["name"]), **fields)


def _structure(model: DensityModel | StateSpaceModel) -> dict[str, Any]:
    shapes = {x.name: value_shape(x.entry) for x in declared_parameters(model, {})}
    found = {"paths": str(model.paths), "parameters": {n: shapes[n] for n in model.parameters}}
    if isinstance(model, DensityModel):
        return found | {"shock": model.shock is not None}
    return found | {"states": state_layout(model), "feedback": model.feedback is not None}


def restore_model(problem: Problem, run: Run, model: Any) -> PathProblem:
    """The problem with `model`, if that gives the densities that the saved one gave."""
    if not isinstance(problem, PathProblem) or problem.model.has_code:
        raise InputError("This fit is of a built-in model. Leave out model=.")
    saved = problem.model.source
    remedy = f"Pass the {type(saved).__name__} that the fit was made with."
    if not isinstance(model, type(saved)):
        raise InputError(f"model is a {type(model).__name__}. {remedy}")
    if _structure(model) != _structure(saved):
        raise InputError(f"model has {_structure(model)}, not {_structure(saved)}. {remedy}")
    trace: Any = trace_model if isinstance(model, DensityModel) else traced_form
    with jax.enable_x64(True):
        source = replace(model, parameters=saved.parameters)
        restored = replace(problem, model=trace(source, problem.regressors.X.shape[1]))
    if not np.allclose(_probe(restored, run), problem.probes, 1e-9, 1e-6, equal_nan=True):
        raise InputError(f"model does not give the densities that the fit's model gave. {remedy}")
    if isinstance(restored, DensityProblem):
        restored.check_functions()
    return restored
