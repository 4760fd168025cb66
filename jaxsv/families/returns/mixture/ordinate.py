"""Algorithm 4 of Hiraki, Chib and Omori (2025), whose draws give the posterior ordinate.

It alternates a corrected mixture step for the path with a tailored step for the parameters given
the path. That mixes more slowly than `mixture`, so it starts where its tuning says.
"""

import jax.numpy as jnp
from jax import lax

from jaxsv._types import Key
from jaxsv.families.returns.mixture import scales_and_jumps
from jaxsv.families.returns.mixture.sweep import CORRECTED, GMH, State, Sweep, Tuning
from jaxsv.families.returns.mixture.sweep import init as scatter
from jaxsv.families.returns.posterior import ModelPosterior


def init(key: Key, posterior: ModelPosterior, tuning: Tuning) -> State:
    """Start at the tuning's parameters with a flat path, which settles before they move."""
    return scatter(key, posterior, tuning)._replace(position=tuning.start)


def step(key: Key, state: State, posterior: ModelPosterior, tuning: Tuning) -> tuple[State, dict]:
    """Move the path by a corrected mixture step, and then the parameters given the path."""
    sweep = Sweep(CORRECTED, key, state, posterior, tuning)
    position, latent, series = sweep.mix()
    new = sweep.propose(sweep.constrain(position)[0], series, lambda _: position)
    path, block = sweep.correct(position, new)[1], slice(sweep.size + bool(posterior.model.in_mean))
    position = lax.cond(
        (state.settling > 0) | ~posterior.prior.marginals.free.any(),
        lambda: state.position,
        lambda: sweep.move(position, block, lambda p: scales_and_jumps.log_joint(p, series, path)),
    )
    return State(position, path, latent, jnp.maximum(state.settling - 1, 0)), {}


ORDINATE = GMH._replace(init=init, step=step, warmup=1000)
