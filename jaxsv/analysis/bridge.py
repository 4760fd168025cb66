"""The marginal likelihood by bridge sampling, in the coordinates of transport HMC.

There the posterior is the normal approximation times a remainder whose mean is the marginal
likelihood. Powers of the remainder, from zero to one, make a ladder of laws. The lowest is drawn
directly and the others by HMC. Each step up is estimated by the optimal bridge of Meng and Wong
(1996). The longer the series, the more the remainder varies, and the more rungs there are.
"""

import math
from itertools import pairwise

import jax
import numpy as np
from jaxtyping import Array
from scipy import special

from jaxsv._types import HostArray, Key
from jaxsv.analysis.diagnostics import mcse
from jaxsv.analysis.estimates import Estimate
from jaxsv.runner.chains import Chains
from jaxsv.runner.seeds import Seed, make_key
from jaxsv.runner.workers import Workers
from jaxsv.samplers import hmc
from jaxsv.samplers.base import Posterior
from jaxsv.samplers.transport import transport

CHAINS, BATCH = 4, 125
RUNG_HEIGHT = 3.0
"""The most that the log remainder may spread, in standard deviations, across one step."""
BUDGET, SETTLING = 600, 15
"""The iterations of each chain on all the middle rungs together, and those dropped on each."""
FEWEST_DRAWS = 60


@jax.jit
def _lowest_rung(key: Key, posterior: Posterior, tuning: hmc.Tuning) -> Array:
    surrogate, mean, root, _ = tuning.approximation

    def log_ratio(key: Key) -> Array:
        whitened, noise = hmc.normal_pair(key, posterior)
        draw = transport(posterior, surrogate, mean + root @ whitened, noise)
        return draw.log_density - hmc.log_normal(whitened, noise, tuning)

    return jax.lax.map(log_ratio, jax.random.split(key, BATCH))


def bridge(lower: HostArray, upper: HostArray) -> tuple[float, HostArray, HostArray]:
    """The log ratio of two normalising constants, from the log density ratio at draws of each.

    Also each draw's influence: the error of the estimate is the sum of their two means.
    """
    odds, estimate = math.log(upper.size / lower.size), float(np.median(upper))
    for _ in range(200):
        up = special.log_expit(lower - estimate + odds)
        down = special.log_expit(estimate - odds - upper)
        change = float(special.logsumexp(up) - special.logsumexp(down))
        estimate += change / 2 if abs(change) > 1 else change
        if abs(change) < 1e-8:
            break
    return estimate, special.softmax(up) * up.size - 1, 1 - special.softmax(down) * down.size


def log_marginal_likelihood(
    posterior: Posterior, seed: Seed, tuning: hmc.Tuning | None, top: HostArray | None
) -> Estimate:
    """Climb the ladder. `top` is the log remainder at posterior draws under `tuning`, if known."""
    with jax.enable_x64(True), Workers(CHAINS) as workers:
        chains = Chains(workers, hmc.HMC, posterior, seed, CHAINS)
        chains.finish_compiling(0 if tuning else hmc.HMC.warmup)
        chains.start(tuning)
        if top is None:
            chains.warm_up(hmc.HMC.warmup)
            top = np.asarray(chains.collect(1000).stats["log_ratio"])
        tuning = chains.tuning
        assert tuning is not None
        rungs = max(math.ceil(top.std() / RUNG_HEIGHT), 2)
        heats, draws = np.linspace(0, 1, rungs + 1), max(BUDGET // (rungs - 1), FEWEST_DRAWS)

        def lowest(number: int) -> HostArray:
            return np.asarray(_lowest_rung(make_key(seed, number, 0, 0), posterior, tuning))

        ladder = [np.vstack([lowest(0), *workers.map(lowest, range(1, 6 * draws // BATCH + 2))])]
        ladder[0] = np.nan_to_num(ladder[0], nan=-np.inf, neginf=-np.inf)
        for heat in heats[1:-1]:
            # Weaker kicks need fewer steps.
            steps = np.maximum(np.asarray(tuning.steps) * np.sqrt(heat), 1.5)
            chains.tuning = jax.device_put(tuning._replace(heat=heat, steps=steps))
            rung = chains.collect(SETTLING + draws).stats["log_ratio"]
            ladder.append(np.asarray(rung)[:, SETTLING:])
    ladder.append(top)

    total, influences = 0.0, [np.zeros_like(rung) for rung in ladder]
    for i, (lower, upper) in enumerate(pairwise(ladder)):
        step, from_lower, from_upper = bridge(lower / rungs, upper / rungs)
        total += step
        influences[i] += from_lower
        influences[i + 1] += from_upper
    return Estimate(total, math.hypot(*map(mcse, influences)))
