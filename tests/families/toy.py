"""A whole family, written outside the package: ARCH(1), sampled by random-walk Metropolis.

    y[t] = exp(h[t] / 2) ε[t],    exp(h[t+1]) = omega + alpha y[t]²,    exp(h[0]) = omega

A missing y counts as zero in the next variance.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.stats import norm

import jaxsv as sv
from jaxsv.core.dynamics import Dynamics, Filtered, Outcome, Particles, Step
from jaxsv.core.model import ScalarModel
from jaxsv.core.priors.resolve import choose_priors, make_prior
from jaxsv.core.sampler import Sampler, select
from jaxsv.core.scalars import NO_EXTRAS, Parameter
from jaxsv.core.target import Origin, SeriesTarget
from jaxsv.families.base import SeriesFamily
from jaxsv.inputs.problem import SeriesProblem
from jaxsv.inputs.settings import Method
from jaxsv.results.series_fit import SeriesFit


@dataclass(frozen=True)
class Arch(ScalarModel):
    kind = "arch"

    def parameters(self, extras=NO_EXTRAS):
        return [
            Parameter("omega", 0.0, guess=1.0, prior=lambda _: sv.priors.LogNormal(0, 0.5)),
            Parameter("alpha", 0.0, 1.0, guess=0.3, prior=lambda _: sv.priors.Beta(2, 4)),
        ]


def next_variance(params, y):
    return params["omega"] + params["alpha"] * y**2


class ArchDynamics(Dynamics):
    """The state is the date's variance, which the past determines."""

    def initial(self, params, data):
        return params["omega"]

    def resume(self, key, params, origin, today):
        return Particles.equal(next_variance(params, today.y), params)

    def normal_count(self, params):
        return 1

    def advance(self, params, variance, today, noise):
        y = (sd := jnp.sqrt(variance)) * noise.normals[0]
        return next_variance(params, y), Outcome(y, jnp.log(variance), 0 * y, sd)

    def assimilate(self, key, particles, today):
        variance, log_weights, params = particles
        sd, h = jnp.sqrt(variance), jnp.log(variance)[None]
        pit = jnp.exp(log_weights) @ norm.cdf(today.y, 0, sd)
        log_weights += today.observed * norm.logpdf(today.y, 0, sd)
        log_weights -= (score := jax.nn.logsumexp(log_weights))
        filtered = Filtered(today.observed * score, pit, jnp.exp(log_weights) @ sd)
        step = Step(filtered, jnp.arange(len(sd)), Origin(h, h[:0]), Outcome(None, h, 0 * sd, sd))
        return Particles(next_variance(params, today.y) + 0 * sd, log_weights, params), step


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ArchTarget(SeriesTarget):
    @property
    def shape(self):
        return 1, len(self.data.y)


class State(NamedTuple):
    position: Any
    h: Any
    log_density: Any


def state_at(position, target):
    params, log_prior = target.prior.constrain(position)
    variance = next_variance(params, jnp.append(0.0, target.data.y[:-1]))
    log_likelihood = target.data.observed @ norm.logpdf(target.data.y, 0, jnp.sqrt(variance))
    return State(position, jnp.log(variance), log_prior + log_likelihood)


def step(key, state, target, root):
    """Ten moves, whose proposals follow the covariance that warm-up found."""

    def move(state, key):
        proposal_key, key = jax.random.split(key)
        proposal = state_at(state.position + root @ jax.random.normal(proposal_key, (2,)), target)
        accepted = jnp.log(jax.random.uniform(key)) < proposal.log_density - state.log_density
        return select(accepted, proposal, state), accepted

    state, accepted = jax.lax.scan(move, state, jax.random.split(key, 10))
    return state, {"acceptance_rate": accepted.mean()}


METROPOLIS = Sampler(
    prepare=lambda key, target: 0.2 * jnp.eye(2),
    init=lambda key, target, root: state_at(0.5 * jax.random.normal(key, (2,)), target),
    step=step,
    adapt=lambda root, window, target: 1.7 * jnp.linalg.cholesky(jnp.cov(window.positions.T)),
    params=lambda state, target, root: target.prior.constrain(state.position)[0],
    warmup=100,
)


class ArchProblem(SeriesProblem):
    dynamics_type = ArchDynamics

    def with_defaults(self, priors):
        return replace(self, priors=choose_priors(self.model, priors, 1.0))

    def padded(self, size):
        prior = make_prior(self.model, self.priors, 1.0)
        return ArchTarget(self.model, prior, self.data(size))


class Toy(SeriesFamily):
    name = "toy"
    models = (Arch,)
    problem = ArchProblem
    fit = SeriesFit

    def methods(self, model):
        return [Method("metropolis", f"{__name__}:METROPOLIS", "random-walk Metropolis")]
