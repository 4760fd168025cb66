"""Transport HMC: split Hamiltonian Monte Carlo in the coordinates of `transport`.

There the posterior is a standard normal times a small remainder. The normal part is a rotation,
which is exact, and the remainder kicks (Shahbaba, Lan, Johnson and Neal 2014). A quarter turn
gives a nearly independent draw.

BlackJAX's kernels take no rotation per block of coordinates and no retry, so this one is ours.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxsv._types import Key, Params, Path, Scalar, Vector
from jaxsv.models.special import LOG_2PI, cast, wide_sum
from jaxsv.models.state import as_path
from jaxsv.samplers import flips
from jaxsv.samplers.base import Posterior, Sampler, select
from jaxsv.samplers.coordinates import to_params
from jaxsv.samplers.kernels import can_fuse, one_kernel
from jaxsv.samplers.splitting import leg
from jaxsv.samplers.surrogate import Held, draw_jumps, hold
from jaxsv.samplers.transport import noise_size, to_noise, transport
from jaxsv.samplers.tuning import FEWEST_STEPS, Tuning, adapt, given_jumps, prepare

TURN = 0.63 * math.pi
"""Over a quarter turn: the overshoot offsets the correlation that rejections and skew bring."""
SLOWEST_PACE, PACE_PER_STEP = 0.6, 0.1
"""The noise turns this much slower than the parameters. It has most of the energy error, and the
parameters hardly depend on it unless the remainder is large, which many steps reveal."""
FAILURE, DIVERGENCE = 4.0, 1000.0
"""The energy errors past which a trajectory is retried, and past which a retry is reported."""
REFINEMENT = 5
RUNGS, RUNG = 48, 0.4
COARSE, FINE, GHOST = range(3)


class State(NamedTuple):
    """A point in transport coordinates, with what was computed there."""

    position: Vector
    noise: Path
    h: Path
    log_density: Scalar
    position_gradient: Vector
    noise_gradient: Path
    edition: Array
    """That of the surrogate under which the density was computed."""
    settled: Array | None = None
    """Whether the chain has made an ordinary move since its start. None counts as true."""
    jumped: Array | None = None
    """The indicators of the jumps, where the surrogate holds any."""


def state_at(
    position: Vector,
    noise: Path,
    posterior: Posterior,
    tuning: Tuning,
    held: Held,
    fused: bool = False,
) -> State:
    """The state at a point, without its indicators."""

    def log_density(position: Vector, noise: Path) -> tuple[Scalar, Path]:
        draw = transport(posterior, held, position, noise, fused)
        return draw.log_density, draw.h

    (value, h), gradient = jax.value_and_grad(log_density, (0, 1), has_aux=True)(position, noise)
    return State(position, noise, h, value, gradient[0], gradient[1], tuning.edition)


def uniforms(key: Key, count: int) -> Array:
    """Two from each random word. Single precision is far finer than any Monte Carlo error."""
    words = jax.random.bits(key, (-(-count // 2),), jnp.uint64)
    halves = jnp.concatenate([words, words >> 32]).astype(jnp.uint32)[:count]
    return ((halves >> 9).astype(jnp.float32) + 0.5) * 2.0**-23


def _randomness(key: Key, posterior: Posterior) -> tuple[Vector, Vector, Path]:
    """Four uniforms and a `normal_pair` from one call, since each call takes long to compile."""
    size = 4 + len(posterior.prior.layout)
    uniform = uniforms(key, size + noise_size(posterior))
    normal = math.sqrt(2) * lax.erf_inv(2 * uniform - 1)
    choices, whitened = cast((uniform[:4], normal[4:size]), float)
    return choices, whitened, normal[size:].astype(posterior.dtype)


def normal_pair(key: Key, posterior: Posterior) -> tuple[Vector, Path]:
    """Standard normals for the whitened position and for the noise."""
    return _randomness(key, posterior)[1:]


def init(key: Key, posterior: Posterior, tuning: Tuning) -> State:
    """Start with the parameters spread twice as wide as the posterior, so R-hat means something.

    The density is left unknown, and the first `step` finds it without moving. That way only one
    copy of the gradient is compiled.
    """
    surrogate, mean, root, _ = tuning.approximation
    whitened, noise = normal_pair(key, posterior)
    unknown = jnp.asarray(-jnp.inf, float)
    path = as_path(surrogate.centre.astype(noise.dtype), posterior.model.components)
    position, settled = mean + 2 * root @ whitened, jnp.asarray(False)
    state = State(position, noise, path, unknown, 0 * mean, 0 * noise, tuning.edition, settled)
    return state._replace(jumped=draw_jumps(jax.random.fold_in(key, 1), surrogate))


class Phase(NamedTuple):
    """A state with a momentum for its whitened position and one for its noise."""

    state: State
    push: Vector
    noise_push: Path


def log_normal(whitened: Vector, noise: Path, tuning: Tuning) -> Scalar:
    """The log density of the normal approximation, in (position, noise)."""
    constant = (len(whitened) + len(noise)) * LOG_2PI / 2 + tuning.log_volume
    return -((whitened**2).sum() + wide_sum(noise**2)) / 2 - constant


def _whiten(state: State, tuning: Tuning) -> Vector:
    return (tuning.approximation.inverse_root * (state.position - tuning.approximation.mean)).sum(1)


def _remainder(state: State, tuning: Tuning) -> Scalar:
    return state.log_density - log_normal(_whiten(state, tuning), state.noise, tuning)


def _energy(phase: Phase, tuning: Tuning) -> Scalar:
    kinetic = ((phase.push**2).sum() + wide_sum(phase.noise_push**2)) / 2
    energy = kinetic - phase.state.log_density + (1 - tuning.heat) * _remainder(phase.state, tuning)
    return jnp.where(jnp.isfinite(energy), energy, jnp.inf)


def integrate(
    start: Phase,
    turn: Scalar,
    steps: Array,
    posterior: Posterior,
    tuning: Tuning,
    held: Held,
    slowest: float,
) -> Phase:
    """Follow the dynamics through the angle `turn`."""
    _, mean, root, _ = tuning.approximation
    pace = SLOWEST_PACE + PACE_PER_STEP * (tuning.steps - FEWEST_STEPS)
    pace, dtype = jnp.clip(pace, slowest, 1.0), start.noise_push.dtype

    def kick(number: Array, phase: Phase) -> Phase:
        (state, push, noise_push), size = phase, tuning.heat * turn * leg(number, steps).kick
        force = (root.T * state.position_gradient).sum(1) + _whiten(state, tuning)
        noise_force = cast(pace * size, dtype) * (state.noise_gradient + state.noise)
        return Phase(state, push + size * force, noise_push + noise_force)

    def leap(number: Array, phase: Phase) -> Phase:
        state, push, noise_push = kick(number, phase)
        angles = turn * leg(number, steps).rotation * jnp.array([1.0, pace])
        (cos, daily_cos), (sin, daily_sin) = jnp.cos(angles), jnp.sin(angles)
        daily_cos, daily_sin = cast((daily_cos, daily_sin), dtype)
        whitened, noise = _whiten(state, tuning), state.noise
        position = mean + (root * (cos * whitened + sin * push)).sum(1)
        turned = daily_cos * noise + daily_sin * noise_push
        state = state_at(position, turned, posterior, tuning, held, can_fuse(posterior))
        return Phase(state, cos * push - sin * whitened, daily_cos * noise_push - daily_sin * noise)

    return kick(steps, one_kernel(posterior, partial(lax.fori_loop, 0, steps, leap))(start))


def transition(
    key: Key, state: State, posterior: Posterior, tuning: Tuning, slowest: float = SLOWEST_PACE
) -> tuple[State, dict]:
    """One trajectory, accepted or rejected against the exact density.

    A trajectory that fails badly has met a stiff corner of the posterior, and is tried again in
    finer steps. That move is reversible if the coarse trajectory back from its end, the ghost,
    would be retried too (delayed rejection; Modi, Barnett and Carpenter 2024).
    """
    (rounding, jitter, *thresholds), *momenta = _randomness(key, posterior)
    tuning = given_jumps(tuning, state.jumped)
    steps = jnp.floor(tuning.steps + rounding).astype(int)
    stale, outside = state.edition != tuning.edition, ~jnp.isfinite(state.log_density)
    state = state._replace(log_density=jnp.where(stale, -jnp.inf, state.log_density))
    turn = ~(stale | outside) * TURN * (0.85 + 0.3 * jitter)
    start = Phase(state._replace(settled=None, jumped=None), *momenta)
    held = hold(tuning.approximation.surrogate, state.jumped)
    before = _energy(start, tuning)

    def retry_chance(error: Scalar) -> Scalar:
        return jnp.where(error > FAILURE, -jnp.expm1(-error), 0.0)

    def attempt(carry: tuple[Array, Phase, Array]) -> tuple[Array, Phase, Array]:
        stage, end, energies = carry
        ghost = stage == GHOST  # a negative turn runs backwards
        count = jnp.where(stage == FINE, REFINEMENT * steps, steps)
        begin = select(ghost, end, start)
        angle = jnp.where(ghost, -turn, turn)
        found = integrate(begin, angle, count, posterior, tuning, held, slowest)
        return stage + 1, select(ghost, end, found), energies.at[stage].set(_energy(found, tuning))

    def unsettled(carry: tuple[Array, Phase, Array]) -> Array:
        stage, _, energies = carry
        retried = thresholds[0] < retry_chance(energies[COARSE] - before)
        return (stage == COARSE) | ((stage <= GHOST) & retried)

    first = (jnp.asarray(COARSE), start, jnp.zeros(3))
    stages, end, energies = lax.while_loop(unsettled, attempt, first)
    retried = stages > FINE
    after = jnp.where(retried, energies[FINE], energies[COARSE])
    error = jnp.where(after < jnp.inf, after - before, jnp.inf)
    reverse_odds = retry_chance(energies[GHOST] - after) / retry_chance(energies[COARSE] - before)
    accepted = jnp.where(
        retried,
        thresholds[1] < jnp.exp(-error) * reverse_odds,
        1 - thresholds[0] < jnp.exp(-error),
    )
    # A start with no density, or in so stiff a corner that it cannot leave, is drawn inward.
    lost, settled = outside, state.settled
    if settled is not None:
        lost, settled = lost | (~settled & retried), settled | (accepted & ~retried & (turn > 0))
    inward = (state.position + tuning.approximation.mean) / 2
    stayed = start.state._replace(
        position=jnp.where(lost, inward, state.position),
        log_density=jnp.where(lost, -jnp.inf, state.log_density),
    )
    state = select(accepted, end.state, stayed)._replace(settled=settled, jumped=state.jumped)
    counted = {} if state.jumped is None else {"n_jumps": state.jumped.sum()}
    return state, counted | {
        "acceptance_rate": jnp.where(retried, 0.0, jnp.exp(-jnp.maximum(error, 0.0))),
        "diverging": error > DIVERGENCE,
        "energy": jnp.where(accepted, after, before),
        "energy_error": error,
        "log_ratio": _remainder(state, tuning),
        "lp": state.log_density,
        "n_steps": steps * jnp.where(retried, REFINEMENT + 2, 1),
        "step_size": turn / steps,
    }


def move_jumps(uniform: Array, state: State, posterior: Posterior, tuning: Tuning) -> State:
    """New indicators, a path to suit them, and a new `jump_prob`."""
    (surrogate, _, root, _), model = tuning.approximation, posterior.model
    daily = cast(params(state, posterior, tuning), state.noise.dtype)
    rest = state.noise.reshape(-1, len(state.h))[1:]
    # The ladder is evenly spaced, and the present value is as likely to be any rung as another.
    along = np.array([name == "jump_prob" for name, _ in posterior.prior.layout])
    spacing, place = RUNG * jnp.linalg.norm(along @ root), (uniform[0] * RUNGS).astype(int)
    positions = state.position + (jnp.arange(RUNGS) - place)[:, None] * spacing * along
    values, log_prior = jax.vmap(partial(to_params, posterior, surrogate.level))(positions)
    ladder, now = flips.Ladder(values["jump_prob"], log_prior, place), (state.jumped, state.h, rest)
    own = uniform[2:].reshape(flips.uniform_shape(len(state.h)))
    jumped, h, place, change = flips.flip(
        own, posterior, surrogate, daily, now, ladder, tuning.heat
    )

    def find(jumped: Array, h: Path) -> tuple[Path, Scalar]:
        site = hold(surrogate, jumped).surrogate.site(model, daily)
        return to_noise(site, surrogate.centre, daily, h)

    def log_target(state: State, log_volume: Scalar) -> Scalar:
        """In the coordinates of the path itself, and over the indicators' proposal."""
        remainder = _remainder(state, given_jumps(tuning, state.jumped))
        return state.log_density - (1 - tuning.heat) * remainder - log_volume

    (noise, log_volume), before = find(jumped, h), find(*now[:2])[1]
    noise, held = jnp.append(noise, rest), hold(surrogate, jumped)
    new = state_at(positions[place], noise, posterior, tuning, held, can_fuse(posterior))
    new = new._replace(settled=state.settled, jumped=jumped)
    error = log_target(new, log_volume) - log_target(state, before) - change
    sound = jnp.isfinite(state.log_density + new.log_density) & (state.edition == tuning.edition)
    return select(sound & (jnp.log(uniform[1]) < error), new, state)


def step(key: Key, state: State, posterior: Posterior, tuning: Tuning) -> tuple[State, dict]:
    """The trajectories between two kept draws. Statistics are of the last, but for two totals."""
    move = jax.jit(transition)  # traced once for the shapes and the loop
    found, dtype = tuning.approximation, state.noise.dtype
    surrogate = cast(found.surrogate, dtype)._replace(level=found.surrogate.level)
    tuning = tuning._replace(approximation=found._replace(surrogate=surrogate))
    posterior = replace(posterior, data=cast(posterior.data, dtype))

    def repeat(number: Array, carry: tuple[State, dict]) -> tuple[State, dict]:
        own, state = jax.random.fold_in(key, number), carry[0]
        if state.jumped is not None:
            count = 2 + math.prod(flips.uniform_shape(len(state.h)))
            uniform = uniforms(jax.random.fold_in(own, 1), count)
            state = one_kernel(posterior, move_jumps)(uniform, state, posterior, tuning)
        state, stats = move(own, state, posterior, tuning)
        return state, stats | {
            name: stats[name] + carry[1][name] for name in ("diverging", "n_steps")
        }

    shapes = jax.eval_shape(move, key, state, posterior, tuning)[1]
    nothing = jax.tree.map(lambda shape: jnp.zeros(shape.shape, shape.dtype), shapes)
    return lax.fori_loop(0, tuning.repeats, repeat, (state, nothing))


def params(state: State, posterior: Posterior, tuning: Tuning) -> Params:
    """The parameters of a state."""
    return to_params(posterior, tuning.approximation.surrogate.level, state.position)[0]


HMC = Sampler(prepare, init, step, adapt, params, warmup=300)
