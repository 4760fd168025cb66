"""The simulation of a panel. `forecast/` carries posterior draws past the end of their data."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsv._types import Key, Params
from jaxsv.core import state
from jaxsv.core.data import Data
from jaxsv.core.dynamics import Simulator
from jaxsv.families.factor.model import PanelModel, day_shocks, loadings_of, path_params
from jaxsv.families.returns.innovations import student


def simulate_panel(
    key: Key, params: Params, length: int
) -> tuple[Float[Array, "time series"], Float[Array, "time path"], Float[Array, "time shock"]]:
    """Draw y without the part of any X, h and the error scales λ."""
    each, (shock_key, move_key) = path_params(params), jax.random.split(key)
    normals = jax.random.normal(shock_key, (length, len(params["mu"])))
    scales = jnp.ones_like(normals)
    if "nu" in params:
        scales = student.draw(jax.random.fold_in(shock_key, 1), params, normals.shape)

    def advance(h: Array, today: tuple[Array, Array]) -> tuple[Array, Array]:
        spread = jnp.sqrt(state.transition_variance(each, 1.0))
        return state.transition_mean(each, h, today[0]) + spread * today[1], h

    noise = jax.random.normal(move_key, (length + 1, len(each["mu"])))
    first = each["mu"] + jnp.sqrt(state.stationary_variance(each)) * noise[0]
    shocks = jnp.pad(normals, ((0, 0), (0, 2)))[:, : len(first)]  # common paths have none
    h = jax.lax.scan(advance, first, (shocks, noise[1:]))[1]
    mean, variance = day_shocks(params, h, scales)
    loadings = loadings_of(params)
    errors, factors = jnp.split(mean + jnp.sqrt(variance) * normals, [len(loadings)], axis=1)
    return errors + factors @ loadings.T, h, scales


class PanelSimulator(Simulator[PanelModel]):
    """Draws y as (time, series), and h as (time, path)."""

    def draw_series(self, key: Key, params: Params, frame: Data) -> tuple:
        y, h, _ = simulate_panel(key, params, len(frame.y))
        return (y + (params["coef"] @ frame.regressors).T if "coef" in params else y), h
