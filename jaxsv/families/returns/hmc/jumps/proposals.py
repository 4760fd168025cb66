"""How likely each day is to be proposed as a jump."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxsv._types import Params, Path
from jaxsv.core.gaussian import markov
from jaxsv.core.gaussian.markov import GaussianPotential, Moments, Transition
from jaxsv.core.special import wide_sum
from jaxsv.core.state import parts
from jaxsv.core.transport.records import Surrogate
from jaxsv.core.transport.surrogate import prior_chain
from jaxsv.families.returns.hmc.linear import general_site
from jaxsv.families.returns.hmc.sites import Expansion

SUREST, LEAST_SHARE = 0.97, 0.02
"""The most that a jump's chance can be in a proposal, and the least as a share of `jump_prob`."""


class JumpProposal(NamedTuple):
    """A surrogate's `proposal`: each day's chance of a jump, and its expansion either way."""

    chance: Path
    no_jump: Expansion
    jumped: Expansion


def condition_on_jumps(surrogate: Surrogate, jumped: Array | None) -> Surrogate:
    """Return the surrogate given the indicators. With None, the jumps stay summed out."""
    if jumped is None or surrogate.proposal is None:
        return surrogate
    chance, *expansions = surrogate.proposal
    expansion = jax.tree.map(lambda a, b: jnp.where(jumped, b.T, a.T).T, *expansions)
    log_proposal = wide_sum(jnp.log(jnp.where(jumped, chance, 1 - chance)))
    return surrogate._replace(
        expansion=expansion, proposal=None, discrete=jumped, log_proposal=log_proposal
    )


def proposed_chance(chance: Path, usual: Array) -> Path:
    """Propose a suspect day more often than believed, as neighbours may only jump together."""
    raised = jnp.minimum(chance + 4 * (chance - 5 * usual), 0.25)
    return jnp.clip(jnp.maximum(chance, raised), LEAST_SHARE * usual, SUREST)


def jump_odds(surrogate: Surrogate, params: Params, chain: Transition, moments: Moments) -> Path:
    """The log odds of a jump given all other days, from the cavity of expectation propagation."""

    def prior(expansion: Expansion) -> Transition:
        site = general_site(expansion.site, surrogate.centre, params)
        return prior_chain(parts(params), site).scalar

    def log_evidence(expansion: Expansion) -> Path:
        site, onward = expansion.site.without_scale(), prior(expansion)
        evidence = GaussianPotential(earlier.score + site.score, earlier.precision + site.precision)
        return site.height + markov.log_link(
            evidence, jax.tree.map(lambda x: jnp.roll(x, -1), onward), later
        )

    _, no_jump, jumped = surrogate.proposal
    earlier, later = markov.cavity(prior(surrogate.expansion), chain, moments)
    return jnp.nan_to_num(log_evidence(jumped) - log_evidence(no_jump))
