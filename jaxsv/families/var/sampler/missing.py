"""The exact draw of all missing values together (Chan, Poon and Zhu 2023).

Given the volatilities and the error scales they are jointly normal. Two of them meet in the same
equation only if they are at most `lags` dates apart, so their precision is block tridiagonal.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from jaxsv._types import Key
from jaxsv.families.var.posterior import Cells, VARPosterior
from jaxsv.families.var.sampler.transport import Point


def filled(values: Float[Array, "block cell"], posterior: VARPosterior) -> Array:
    """Return the series with these values in place of the missing ones."""
    data = posterior.data
    if not values.size:
        return data.y
    known = (data.observed > 0) | (np.arange(data.y.shape[1]) >= data.length)
    return jnp.where(known, data.y, values.ravel()[data.cells.slot])


def draw_missing(key: Key, values: Array, point: Point, posterior: VARPosterior) -> Array:
    """Draw the error scales given the present `values`, and then new values given those."""
    lags, series, hyper, prior = (
        posterior.model.lags,
        posterior.series,
        point.hyper,
        posterior.prior,
    )
    scale_key, noise_key = jax.random.split(key)
    weight = posterior.counted * jnp.exp(-point.h / 2)
    if posterior.model.errors == "t":
        squares = ((hyper.unmix @ (weight * point.errors)) ** 2).sum(0)
        gamma = jax.random.gamma(scale_key, (hyper.nu + series) / 2, squares.shape)
        weight *= jnp.sqrt(2 * gamma / (hyper.nu + squares))
    weight, shocks = (
        jnp.pad(x.T, ((lags, lags), (0, 0)))
        for x in (weight, hyper.unmix @ (weight * point.errors))
    )
    ar = jnp.where(prior.free, point.coefficients, prior.mean)[:, : lags * series]
    effects = jnp.hstack([np.eye(series), -ar]).reshape(series, lags + 1, series).T

    def slopes(cells: Cells) -> tuple[Array, Array]:
        """Return how each cell moves the shocks of its own and later dates, and their sum's pull.

        A date has the slot of its remainder by 2 lags + 1, so near cells share only true dates.
        """
        rows = cells.row[:, None] + np.arange(lags + 1)
        moves = cells.real[:, None, None] * (weight[rows] * effects[cells.series]) @ hyper.unmix.T
        slots = (rows % (2 * lags + 1))[:, None] == np.arange(2 * lags + 1)[:, None]
        return (1.0 * slots @ moves).reshape(len(rows), -1), (moves * shocks[rows]).sum((1, 2))

    def forward(before: tuple, block: tuple) -> tuple:
        (earlier_rows, earlier, root, solved), (cells, present) = before, block
        moves, pull = slopes(cells)
        own, link = (
            (jnp.abs(rows[:, None] - cells.row) <= lags) * (other @ moves.T)
            for rows, other in ((cells.row, moves), (earlier_rows, earlier))
        )
        link = solve_triangular(root, link, lower=True)
        root = jnp.linalg.cholesky(own + jnp.diag(cells.precision + 1 - cells.real) - link.T @ link)
        pull = -pull - cells.precision * (present - cells.guess)
        solved = solve_triangular(root, pull - link.T @ solved, lower=True)
        return (cells.row, moves, root, solved), (root, link, solved)

    def backward(later: Array, block: tuple) -> tuple:
        root, link, solved = block
        change = solve_triangular(root, solved - later, lower=True, trans=1)
        return link @ change, change

    cells, width = posterior.data.cells._replace(slot=None), values.shape[1]  # type: ignore[arg-type]
    nothing = jnp.zeros((width, (2 * lags + 1) * series))
    start = cells.row[0], nothing, jnp.eye(width), jnp.zeros(width)
    factorised: tuple = lax.scan(forward, start, (cells, values))[1]
    roots, links, solved = factorised
    noisy = solved + jax.random.normal(noise_key, values.shape)
    change: Array = lax.scan(backward, jnp.zeros(width), (roots, links, noisy), reverse=True)[1]
    return values + cells.real * change
