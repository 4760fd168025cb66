"""The conditional deviance information criterion, whose likelihood is given the path."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsv._types import HostArray, Params, Path, Scalar
from jaxsv.analysis.evidence.criteria import dic
from jaxsv.analysis.evidence.estimates import Criterion, Estimate
from jaxsv.core.transport.posterior import Posterior
from jaxsv.families.returns.density import branch_posterior, log_given_scales
from jaxsv.runner.compiling.programs import cached_jit


def _log_path(posterior: Posterior, params: Params, path: Array) -> Scalar:
    """Return the log density of a path alone."""
    blank = posterior.data._replace(observed=jnp.zeros_like(posterior.data.observed))
    return replace(posterior, data=blank).log_joint(params, path)


@cached_jit()
def _given_paths(posterior: Posterior, draws: Params, paths: Array) -> Array:
    """Return each draw's log likelihood given its path."""

    def one(inputs: tuple[Params, Path]) -> Scalar:
        params, path = inputs[0], posterior.kept_path(inputs[0], inputs[1])
        joint = posterior.log_joint(params, path)
        return joint - _log_path(posterior, params, path)

    return jax.lax.map(one, (draws, paths))


@cached_jit()
def _given_scales(posterior: Posterior, draws: Params, paths: Array) -> Array:
    """Return each draw's log likelihood given its path and its error scales λ.

    The last row of the arguments is the mean of the others, and takes their mean 1/λ.
    """
    model, data = posterior.model, posterior.data

    def add(total: Path, inputs: tuple[Params, Path]) -> tuple[Path, Scalar]:
        params, path = inputs[0], posterior.kept_path(inputs[0], inputs[1])
        stacked, chances = branch_posterior(model, params, data, path)
        mean = (chances * log_given_scales(model, params, data, path, stacked.log_precision)).sum()
        total += (chances * jnp.exp(stacked.log_precision)).sum(0)
        return total, mean - _log_path(posterior, params, path)

    others = jax.tree.map(lambda rows: rows[:-1], (draws, paths))
    total, by_draw = jax.lax.scan(add, jnp.zeros(paths.shape[-1]), others)
    params = {name: rows[-1] for name, rows in draws.items()}
    path = posterior.kept_path(params, paths[-1])
    joint = log_given_scales(model, params, data, path, jnp.log(total / len(by_draw))).sum()
    return jnp.append(by_draw, joint - _log_path(posterior, params, path))


def conditional_dic(
    posterior: Posterior, values: HostArray, paths: HostArray, scales: bool = False
) -> Criterion:
    """Compute the DIC given the path, and the error scales too if `scales`, from matching draws."""
    draws = posterior.prior.by_name(np.vstack([values, values.mean(0)]))
    paths = np.vstack([paths, paths.mean(0, float, keepdims=True)], dtype=np.float32)
    with jax.enable_x64(True):
        logs = np.asarray((_given_scales if scales else _given_paths)(posterior, draws, paths))
    return dic(Estimate(logs[:-1].mean(), logs[:-1].std() / len(values) ** 0.5), logs[-1])
