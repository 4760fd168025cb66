"""How likely each day is to be proposed as a jump."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxsv._types import Params, Path
from jaxsv.core.gaussian import markov
from jaxsv.core.gaussian.markov import GaussianPotential, Moments, Transition
from jaxsv.core.state import parts
from jaxsv.core.transport.posterior import Surrogate
from jaxsv.core.transport.surrogate import prior_chain
from jaxsv.families.returns.hmc.linear import general_site
from jaxsv.families.returns.hmc.sites import Expansion

SUREST, LEAST_SHARE = 0.97, 0.02
"""The most that a jump's chance can be in a proposal, and the least as a share of `jump_prob`."""


def proposed_chance(chance: Path, usual: Array) -> Path:
    """A suspect day is proposed more often than believed, as neighbours may only jump together."""
    raised = jnp.minimum(chance + 4 * (chance - 5 * usual), 0.25)
    return jnp.clip(jnp.maximum(chance, raised), LEAST_SHARE * usual, SUREST)


def jump_odds(surrogate: Surrogate, params: Params, chain: Transition, moments: Moments) -> Path:
    """The log odds of a jump given all other days, from the cavity of expectation propagation."""

    def prior(expansion: Expansion) -> Transition:
        site = general_site(expansion.site, surrogate.centre, params)
        return prior_chain(parts(params), site).scalar

    def log_evidence(expansion: Expansion) -> Path:
        site, onward = expansion.site.without_scale(), prior(expansion)
        own = GaussianPotential(earlier.score + site.score, earlier.precision + site.precision)
        return site.height + markov.log_link(
            own, jax.tree.map(lambda x: jnp.roll(x, -1), onward), later
        )

    assert surrogate.jumps is not None
    earlier, later = markov.cavity(prior(surrogate.expansion), chain, moments)
    return jnp.nan_to_num(
        log_evidence(surrogate.jumps.jumped) - log_evidence(surrogate.jumps.no_jump)
    )
