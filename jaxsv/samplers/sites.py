"""Each day of a model as a quadratic log density and a linear shock.

They are in x, the state less its centre, and under leverage also in b, the coordinate of a
continuous error scale. Their slopes are averages over the current law of the two, which fit far
better than slopes at its mode, and autodiff lets them follow the parameters.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsv._types import Params, Path
from jaxsv.models import density, measure
from jaxsv.models.model import error_law, holds_jumps, is_bent, joins_scale, jump_law, lifts
from jaxsv.models.observation import observe
from jaxsv.models.parameters import STATE_PARAMETERS, law_parameters
from jaxsv.samplers.base import Posterior
from jaxsv.statespace.markov import Moments

LEAST_SCALE_PRECISION = 0.05


class Site(NamedTuple):
    """A day's expansion about x = b = 0. A field that a model does not have is None.

    log density = height + score x - precision x²/2
                  + scale_score b - scale_precision b²/2 - cross x b
    shock       = shock + shock_slope x + scale_shock b
    """

    score: Path
    precision: Path
    shock: Path
    shock_slope: Path
    known: Path
    """The share of the shock's variance that the day reveals."""
    lift: Any = None
    lift_variance: Any = None
    scale_score: Any = None
    scale_precision: Any = None
    cross: Any = None
    scale_shock: Any = None
    height: Any = None

    def without_scale(self) -> "Site":
        """The same with b integrated out."""
        if self.cross is None:
            return self
        variance = 1 / self.scale_precision
        mean, slope = variance * self.scale_score, variance * self.cross
        gain = (mean * self.scale_score + jnp.log(variance)) / 2
        return Site(
            self.score - self.cross * mean,
            jnp.maximum(self.precision - self.cross * slope, 0.0),
            self.shock + self.scale_shock * mean,
            self.shock_slope - self.scale_shock * slope,
            self.known - self.scale_shock**2 * variance,
            self.lift,
            self.lift_variance,
            height=None if self.height is None else self.height + gain,
        )


@jax.tree_util.register_static
class Powers(tuple):
    """The name, `linear_in` and `times` of each parameter of a law."""


class Expansion(NamedTuple):
    """The sites at some parameters, and by field and parameter their derivatives there."""

    site: Site
    changes: dict[str, Params]

    def at(self, params: Params, anchor: Params, powers: Powers) -> Site:
        """The sites at other parameters."""
        fields, known = self.site._asdict(), {name: rest for name, *rest in powers}
        for field, change in self.changes.items():
            for name, slopes in change.items():
                moved = jnp.atleast_1d(params[name] - anchor[name])
                power, times = known.get(name, (1, None))
                if times is not None:
                    moved *= (params[times] / anchor[times]) ** known[times][0]
                if power != 1:
                    start = anchor[name] + 1e-30  # a probability may be fixed at zero
                    moved = start * ((1 + moved / start) ** power - 1) / power
                for i in range(len(moved)):
                    fields[field] += moved[i] * slopes.reshape(len(slopes), -1)[:, i]
        floors = {"precision": 0.0, "scale_precision": LEAST_SCALE_PRECISION}
        for field in floors.keys() & self.changes.keys():
            fields[field] = jnp.maximum(fields[field], floors[field])
        if "known" in self.changes:
            fields["known"] = jnp.minimum(fields["known"], 1.0)
        return Site(**fields)


def blend(chance: Path, calm: Expansion, jumped: Expansion) -> Expansion:
    """The average of two expansions, with the spread between their shocks and their lifts."""
    mixed = jax.tree.map(lambda a, b: (a.T + chance * (b - a).T).T, calm, jumped)
    site, spread = mixed.site, chance * (1 - chance)
    shocks = [x.site.without_scale().shock for x in (calm, jumped)]
    site = site._replace(known=site.known - spread * (shocks[0] - shocks[1]) ** 2)
    if site.lift is not None:
        site = site._replace(lift_variance=site.lift_variance + spread * jumped.site.lift**2)
    return mixed._replace(site=site)


def powers(posterior: Posterior) -> Powers:
    """Those of a model."""
    found = {p.name: p for p in (*law_parameters(posterior.model), *measure.PARAMETERS)}
    if joins_scale(posterior.model):
        law: Any = error_law(posterior.model)
        found |= {p.name: p._replace(linear_in=law.centred.linear_in) for p in law.parameters}
    return Powers((p.name, p.linear_in, p.times) for p in found.values())


class _Nodes(NamedTuple):
    """Gauss-Hermite nodes for independent normal laws, stacked on one axis."""

    laws: list[Moments]
    size: int

    @property
    def _grid(self) -> tuple[Any, Any]:
        nodes, weights = np.polynomial.hermite_e.hermegauss(self.size)
        index = np.indices([self.size] * len(self.laws)).reshape(len(self.laws), -1)
        return nodes[index], (weights / weights.sum())[index].prod(0)

    def points(self, axis: int) -> Array:
        law = self.laws[axis]
        return law.mean + jnp.asarray(self._grid[0][axis])[:, None] * jnp.sqrt(law.variance)

    def average(self, values: Array, *axes: int) -> Path:
        """The mean of the derivative along up to two axes, from values, by Stein's identity."""
        nodes, weights = self._grid
        weights = weights * (nodes[list(axes)].prod(0) - (len(axes) == 2 and axes[0] == axes[1]))
        total = sum(w * values[i] for i, w in enumerate(weights.tolist()) if abs(w) > 1e-12)
        for axis in axes:
            total = total / jnp.sqrt(self.laws[axis].variance)
        return jnp.asarray(total)


def _observed(posterior: Posterior, params: Params, nodes: _Nodes, jumped: Array | None) -> Site:
    """The sites of the observations alone, about the means of the nodes."""
    model, data, mean = posterior.model, posterior.data, nodes.average
    day = density.days(model, params, data, nodes.laws[0].mean)._replace(jumped=jumped)
    if joined := len(nodes.laws) > 1:
        law: Any = error_law(model).centred
        day = day._replace(scale=law.scale(params, nodes.points(1))._replace(log_weight=0.0))
    seen = observe(model, params, day, nodes.points(0), nodes=6 if lifts(model) else 2)
    precision = -mean(seen.log_density, 0, 0)
    if data.reading is not None and not data.reading.reveals_shock:
        # Noise makes the density convex in places. This leaves a square, with the same mean.
        precision = mean(seen.shock**2 * seen.known) / 2
    site = Site(
        mean(seen.log_density, 0),
        jnp.maximum(precision, 0.0),
        mean(seen.shock),
        mean(seen.shock, 0),
        mean(seen.known),
        mean(seen.lift) if lifts(model) else None,
        mean(seen.lift_variance) if lifts(model) else None,
        height=None if jumped is None else mean(seen.log_density),
    )
    if not joined:
        return site
    return site._replace(
        scale_score=mean(seen.log_density, 1),
        scale_precision=-mean(seen.log_density, 1, 1),
        cross=-mean(seen.log_density, 0, 1),
        scale_shock=mean(seen.shock, 1),
    )


def _concave(site: Site, prior: dict[str, Path]) -> Site:
    """Raise the curvature in b where, even with most of its prior's, the site is not concave."""
    if not prior:
        return site
    least = site.cross**2 / (site.precision + 0.02) - 0.7 * prior["scale_precision"]
    return site._replace(scale_precision=jnp.maximum(site.scale_precision, least))


def _about_zero(site: Site, nodes: _Nodes) -> Site:
    """Move the expansion from the mean of b to zero, and take `height` from a mean to a value."""
    height = site.height
    if height is not None:
        height += site.precision * nodes.laws[0].variance / 2
    if site.cross is None:
        return site._replace(height=height)
    b, variance = nodes.laws[1]
    if height is not None:
        height += site.scale_precision * (variance - b**2) / 2 - site.scale_score * b
    cross, precision = jax.lax.stop_gradient((site.cross, site.scale_precision))  # not followed
    return site._replace(
        score=site.score + cross * b,
        shock=site.shock - jax.lax.stop_gradient(site.scale_shock) * b,
        scale_score=site.scale_score + precision * b,
        height=height,
    )


def _scale_prior(posterior: Posterior, params: Params, law: Moments) -> dict[str, Path]:
    """What the prior of b adds to a site. It is linear in a power of its parameter."""
    nodes, centred = _Nodes([law], 5), error_law(posterior.model).centred
    assert centred is not None
    log_prior = centred.scale(params, nodes.points(0)).log_weight
    precision = jnp.maximum(-nodes.average(log_prior, 0, 0), LEAST_SCALE_PRECISION)
    score = nodes.average(log_prior, 0) + precision * law.mean
    return {"scale_score": score, "scale_precision": precision}


def _followed(posterior: Posterior) -> list[str]:
    """The fields whose change with the parameters is worth its cost in every gradient."""
    model = posterior.model
    fields = ["score"] + ["shock"] * model.leverage + ["scale_score"] * joins_scale(model)
    law, summed_jumps = error_law(model), model.jumps is not None and not holds_jumps(model)
    summed = summed_jumps or not (law.unscaled or law.continuous)
    fields += ["precision"] * (posterior.data.measure is not None or is_bent(model))
    return fields + ["known"] * (summed and model.leverage)


def expand(
    posterior: Posterior, params: Params, h: Moments, scale: Moments | None, jumped: Array | None
) -> Expansion:
    """Expand at `params`, averaging over these laws of h and of b. `jumped` is that of a `Day`."""
    h = Moments(h.mean, jnp.maximum(h.variance, 0.01))
    nodes = _Nodes([h], 5) if scale is None else _Nodes([h, scale], 3)
    own = [] if scale is None else [p.name for p in error_law(posterior.model).parameters]
    # Given their indicators, the law of the jumps bears on too few days to be worth following.
    rare = [] if jumped is None else [p.name for p in jump_law(posterior.model).parameters]
    moving = {n: x for n, x in params.items() if n not in (*STATE_PARAMETERS, *own, *rare)}

    def prior(tail: Params) -> tuple[dict[str, Path], dict[str, Path]]:
        found = {} if scale is None else _scale_prior(posterior, params | tail, scale)
        return found, found

    def observed(moving: Params) -> tuple[dict[str, Path], Site]:
        excess = error_law(posterior.model).log_excess
        moved = h._replace(mean=h.mean + (excess(params | moving) - excess(params)))
        own = nodes._replace(laws=[moved, *nodes.laws[1:]])
        site = _observed(posterior, params | moving, own, jumped)
        site = _about_zero(_concave(site, added), nodes)
        return {field: getattr(site, field) for field in _followed(posterior)}, site

    slopes, added = _with_derivatives(prior, {name: params[name] for name in own})
    changes, site = _with_derivatives(observed, moving)
    if "shock" in changes:
        changes["shock"] = {n: x for n, x in changes["shock"].items() if n not in measure.NAMES}
    site = site._replace(**{field: getattr(site, field) + x for field, x in added.items()})
    return Expansion(site, changes | {f: changes.get(f, {}) | slopes[f] for f in slopes})


def _with_derivatives(function: Callable, params: Params) -> tuple[dict[str, Params], Any]:
    return jax.jacfwd(function, has_aux=True)(params) if params else ({}, function({})[1])
