"""The marginal likelihood by bridge sampling, in the coordinates of transport HMC.

There the posterior is the normal approximation times a remainder whose mean is the marginal
likelihood. Powers of the remainder, from zero to one, make a ladder of distributions. The lowest is
drawn directly and the others by HMC. Each step up is estimated by the optimal bridge of Meng and
Wong (1996). Rungs are closer where the remainder varies more: on long series, and among jumps.

Neither ArviZ nor BlackJAX has bridge sampling.
"""

import math

import jax
import numpy as np
import scipy
from jaxtyping import Array

from jaxsv._types import HostArray, Key
from jaxsv.analysis.diagnostics.statistics import mcse
from jaxsv.analysis.evidence.estimates import Estimate
from jaxsv.core.transport import chain_state, hmc
from jaxsv.core.transport.change_of_variables import transport
from jaxsv.core.transport.posterior import Posterior
from jaxsv.runner.chains.run import Chains
from jaxsv.runner.compiling.programs import cached_jit
from jaxsv.runner.seeds import Seed, make_key
from jaxsv.runner.workers import Workers

CHAINS, BATCH = 4, 125
RUNG_HEIGHT = 3.0
"""The most that the log remainder may spread, in standard deviations, across one step."""
BUDGET, SETTLING = 600, 15
"""The iterations of each chain on all the middle rungs together, and those dropped on each."""
FEWEST_DRAWS = 60


@cached_jit(effort="tuned")
def _lowest_rung(key: Key, posterior: Posterior, tuning: hmc.Tuning) -> Array:
    surrogate = tuning.approximation.surrogate

    def log_ratio(key: Key) -> Array:
        whitened, noise = chain_state.normal_pair(key, posterior)
        discrete = posterior.discrete.propose(jax.random.fold_in(key, 1), surrogate)
        conditioned = posterior.discrete.condition(surrogate, discrete)
        _, mean, scale_matrix, _ = posterior.discrete.recentre(tuning, discrete).approximation
        draw = transport(posterior, conditioned, mean + scale_matrix @ whitened, noise)
        return draw.log_density - chain_state.log_normal(whitened, noise, tuning)

    return jax.lax.map(log_ratio, jax.random.split(key, BATCH))


def bridge(lower: HostArray, upper: HostArray) -> tuple[float, HostArray, HostArray]:
    """Estimate the log ratio of two normalising constants, by the optimal bridge.

    `lower` and `upper` hold the log density ratio at draws of each distribution. The influence of
    each draw is returned too: the error of the estimate is the sum of their two means.
    """
    odds, estimate = math.log(upper.size / lower.size), float(np.median(upper))
    for _ in range(200):
        up = scipy.special.log_expit(lower - estimate + odds)
        down = scipy.special.log_expit(estimate - odds - upper)
        change = float(scipy.special.logsumexp(up) - scipy.special.logsumexp(down))
        estimate += change / 2 if abs(change) > 1 else change
        if abs(change) < 1e-8:
            break
    return (
        estimate,
        scipy.special.softmax(up) * up.size - 1,
        1 - scipy.special.softmax(down) * down.size,
    )


def _steps_below(inverse_temperature: float, rung: HostArray) -> int:
    """Count the steps down to zero, if the remainder spread on every rung as it does here."""
    fewest = 2 if inverse_temperature == 1 else 1
    return max(math.ceil(inverse_temperature * rung.std() / RUNG_HEIGHT), fewest)


def log_marginal_likelihood(
    posterior: Posterior, seed: Seed, tuning: hmc.Tuning | None, top: HostArray | None
) -> Estimate:
    """Estimate log p(y). `top` is the log remainder of draws under `tuning`, if both are known."""
    with jax.enable_x64(True), Workers(CHAINS) as workers:
        chains = Chains(workers, hmc.HMC, posterior, seed, CHAINS)
        chains.finish_compiling(0 if tuning else hmc.HMC.warmup)
        chains.start(tuning or chains.first_tuning())
        if top is None:
            chains.warm_up(hmc.HMC.warmup)
            top = np.asarray(chains.collect(1000).stats["log_ratio"])
        tuned = chains.tuning
        draws = max(BUDGET // (_steps_below(1.0, top) - 1), FEWEST_DRAWS)

        def lowest(number: int) -> HostArray:
            return np.asarray(_lowest_rung(make_key(seed, number, 0, 0), posterior, tuned))

        inverse_temperatures, ladder = [1.0], [top]
        while (steps_below := _steps_below(inverse_temperatures[-1], ladder[-1])) > 1:
            inverse_temperature = np.float64(inverse_temperatures[-1] * (1 - 1 / steps_below))
            inverse_temperatures.append(inverse_temperature)
            # Weaker kicks need fewer steps, and mix sooner.
            steps = np.maximum(np.asarray(tuned.steps) * np.sqrt(inverse_temperature), 1.5)
            calmer = min(ladder[-1].std() / top.std(), 1.0)
            repeats = np.ceil(np.asarray(tuned.repeats) * calmer * inverse_temperature).astype(int)
            chains.tuning = jax.device_put(
                tuned._replace(
                    inverse_temperature=inverse_temperature, steps=steps, repeats=repeats
                )
            )
            rung = chains.collect(SETTLING + draws).stats["log_ratio"]
            ladder.append(np.asarray(rung)[:, SETTLING:])
        direct = np.vstack([lowest(0), *workers.map(lowest, range(1, 6 * draws // BATCH + 2))])
    ladder.append(np.nan_to_num(direct, nan=-np.inf, neginf=-np.inf))

    total, influences = 0.0, [np.zeros_like(rung) for rung in ladder]
    for i, height in enumerate(-np.diff([*inverse_temperatures, 0.0])):
        step, from_lower, from_upper = bridge(height * ladder[i + 1], height * ladder[i])
        total += step
        influences[i] += from_upper
        influences[i + 1] += from_lower
    return Estimate(total, math.hypot(*map(mcse, influences)))
