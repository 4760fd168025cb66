"""The loadings given the factors, and two moves that leave loadings @ factors as it is.

Without those moves the loadings would creep, since drawn factors pin their direction and size. They
are group moves (Liu and Sabatti 2000), and the second is the deep interweaving of Kastner,
Frühwirth-Schnatter and Lopes (2017).
"""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxsv._types import Key, Matrix, Vector
from jaxsv.core.randomness import normals, split
from jaxsv.core.small_matrices import triangle
from jaxsv.families.factor.algebra import Sites
from jaxsv.families.factor.posterior import Panel
from jaxsv.families.factor.priors import Normals
from jaxsv.families.factor.sampler.levels import Level, draw_shift, innovations
from jaxsv.families.factor.sampler.regressions import Regressions, draw_free, redraw_rows
from jaxsv.families.factor.sampler.state import State
from jaxsv.families.factor.sites import make_design


def _shear(noise: Matrix, loadings: Matrix, fits: Regressions, prior: Normals) -> tuple:
    """Each factor in turn gains a combination of the others, whose free loadings make up for it.

    Only the factor's own site, the leaders and the prior notice, so the combination is normal.
    The results are the loadings, the regressions and the map of the factors.
    """
    identity = jnp.eye(size := loadings.shape[1])
    fixed = jnp.vstack([prior.sd == 0, jnp.ones((size, size), bool)])

    def one(j: Array, carry: tuple) -> tuple:
        loadings, fits, mixing = carry
        design, column = make_design(loadings), loadings[:, j, None]
        change, pull = fixed * design[:, j, None], prior.precision * column
        precision = (change[:, :, None] * fits.gram * change[:, None]).sum(0)
        precision += jnp.diag((pull * column).sum(0))
        score = (change * fits.slopes(design)).sum(0) + (pull * (loadings - prior.mean)).sum(0)
        gain = draw_free(precision, score, jnp.arange(size) != j, noise[j])
        shear = identity + jnp.outer(identity[j], gain)
        fits = Regressions(shear @ fits.gram @ shear.T, fits.cross @ shear.T)
        return loadings - (prior.sd > 0) * column * gain, fits, shear @ mixing

    return lax.fori_loop(0, size, one, (loadings, fits, identity))


def log_shrinkage(now: State, panel: Panel, log_size: Vector) -> Vector:
    """The log prior and Jacobian, as free loadings and `loading_sd` shrink by exp(log_size)."""
    assert now.loading_sd is not None
    return -log_size - (now.loading_sd * jnp.exp(-log_size) / panel.prior.loading_sd) ** 2 / 2


def resized(now: State, panel: Panel, log_size: Vector) -> State:
    """Shrink the free loadings to make up for factors that have grown by exp(log_size)."""
    loadings = now.loadings * jnp.exp(-log_size * (panel.prior.normal.sd > 0))
    sd = None if now.loading_sd is None else now.loading_sd * jnp.exp(-log_size)
    return now._replace(loadings=loadings, loading_sd=sd)


def _rescale(key: Key, now: State, factors: Array, fits: Regressions, panel: Panel) -> tuple:
    """Each factor grows with its volatility, and its free loadings shrink."""
    series, prior = len(now.loadings), panel.prior.normal
    path_priors, paths = jax.tree.map(lambda rows: rows[series:], (panel.prior.paths, now.paths))
    each = path_priors.by_name(paths.values)
    shock = factors * jnp.exp(-(paths.h + now.common_level) / 2)
    shock -= each["beta"][:, None] if "beta" in each else 0.0
    shock *= panel.days if paths.extra is None else panel.days * jnp.sqrt(paths.extra)
    level = Level.of(path_priors, paths, innovations(path_priors, paths, shock, panel.days))
    square = (prior.leading * jnp.diagonal(fits.gram, 0, 1, 2)[:series]).sum(0)
    slope = (prior.leading * fits.slopes(make_design(now.loadings))[:series]).sum(0)

    def log_density(log_size: Vector) -> Vector:
        terms = level.log_density(2 * log_size)
        if now.loading_sd is not None:
            return terms + log_shrinkage(now, panel, log_size)
        gain, gaps = jnp.expm1(log_size), now.loadings * jnp.exp(-log_size) - prior.mean
        terms -= (prior.precision * gaps**2 / 2 + (prior.sd > 0) * log_size).sum(0)
        return terms + gain * (slope - square * gain / 2)

    precision = 2 + 4 * level.precision + (slope + square) ** 2 / (square + 1e-300)
    log_size = draw_shift(key, log_density, precision)
    moved = jax.tree.map(
        lambda rows, new: rows.at[series:].set(new), now.paths[:2], level.raised(2 * log_size)[:2]
    )
    now = now._replace(paths=now.paths._replace(values=moved[0], h=moved[1]))
    return resized(now, panel, log_size), factors * jnp.exp(log_size)[:, None]


def _shrink(key: Key, now: State, panel: Panel) -> State:
    """Draw `loading_sd` given the loadings."""
    assert now.loading_sd is not None
    squares = (panel.prior.normal.precision * (now.loadings / now.loading_sd) ** 2).sum(0)
    series = len(now.loadings)

    def log_density(fall: Vector) -> Vector:
        return log_shrinkage(now, panel, fall) + series * fall - squares * jnp.exp(2 * fall) / 2

    fall = draw_shift(key, log_density, 2 * series + 0 * squares)
    return now._replace(loading_sd=now.loading_sd * jnp.exp(-fall))


def move(key: Key, now: State, factors: Array, sites: Sites, panel: Panel) -> tuple[State, Array]:
    """Draw the loadings, then shear and rescale them. Return the state and the moved factors."""
    keys, prior, weight = split(key, 3), panel.prior.normal, sites.weight * panel.days
    prior = prior if now.loading_sd is None else prior._replace(sd=prior.sd * now.loading_sd)
    first, second, places = triangle(len(factors))
    gram = (weight @ (factors[first] * factors[second]).T)[:, places]
    fits = Regressions(gram, (weight * sites.target) @ factors.T)
    noise, for_shears = jnp.split(normals(keys[0], sites.design), [len(now.loadings)])
    loadings = redraw_rows(noise, fits, prior, now.loadings)
    loadings, fits, mixing = _shear(for_shears, loadings, fits, prior)
    now, factors = _rescale(keys[1], now._replace(loadings=loadings), mixing @ factors, fits, panel)
    return now if now.loading_sd is None else _shrink(keys[2], now, panel), factors
