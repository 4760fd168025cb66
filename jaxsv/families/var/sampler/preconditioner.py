"""The `CoefficientMap` of a VAR at typical volatilities, made on the host.

The coefficients' precision has a row for each series, lag and equation, which is too many to
factorise. It is close to a Kronecker product, though, so two block-diagonal factors whiten it.
"""

from typing import NamedTuple

import numpy as np
import scipy

from jaxsv._types import HostArray
from jaxsv.families.var.sampler.transport import CoefficientMap, Dense, LowRank

ITERATIONS = 12
RANK, LARGEST_DENSE = 20, 10**5
"""The rank of each equation's correction, where whole matrices would have more numbers than so."""


def _inverse_root(matrices: HostArray) -> HostArray:
    roots, vectors = np.linalg.eigh(matrices)
    return vectors / np.sqrt(roots)[..., None, :] @ vectors.swapaxes(-1, -2)


def _within(blocks: HostArray, prior: HostArray) -> tuple[HostArray, Dense | LowRank]:
    """Whiten each equation's precision. Return the matrices, and the form in which they act."""
    # All equations start from one basis, so that a direction means the same in each.
    basis = scipy.linalg.eigh(np.diag(np.median(prior, 0)), blocks.mean(0))[1]
    scales = ((blocks @ basis) * basis).sum(1) ** -0.5
    scaled = basis * scales[:, None]
    roots, vectors = np.linalg.eigh(scaled.swapaxes(1, 2) @ blocks @ scaled)
    kept = np.argsort(-np.abs(np.log(roots)))[:, : RANK if blocks.size > LARGEST_DENSE else None]
    vectors = np.take_along_axis(vectors.swapaxes(1, 2), kept[..., None], 1)
    gains = np.take_along_axis(roots, kept, 1) ** -0.5 - 1
    matrices = scaled + scaled @ vectors.swapaxes(1, 2) * gains[:, None] @ vectors
    if blocks.size > LARGEST_DENSE:
        return matrices, LowRank(basis.T, scales, vectors, gains)
    return matrices, Dense(matrices)


class Factors(NamedTuple):
    """The fields of a `CoefficientMap` that whiten, with `within` also as whole matrices."""

    matrices: HostArray
    within: Dense | LowRank
    across: HostArray
    shares: HostArray


class Regression(NamedTuple):
    """The equations as one weighted regression with a normal prior."""

    design: HostArray
    """As (regressor, time)."""
    weight: HostArray
    """The inverse of each error's sd, as (series, time)."""
    unmix: HostArray
    prior: HostArray
    """The three parts of the prior's precision, at the typical shrinkage."""
    free: HostArray

    def pull(self, errors: HostArray) -> HostArray:
        """Return the slope of the log likelihood in the coefficients, at these errors."""
        weighted = self.weight * (self.unmix.T @ self.unmix @ (self.weight * errors))
        return self.free * (weighted @ self.design.T)

    def factors(self) -> Factors:
        """Whiten within the equations, and then across them."""
        precision, prior = self.unmix.T @ self.unmix, self.prior.sum(0)
        weighted = self.free[..., None] * self.design * self.weight[:, None]
        gram = weighted @ weighted.swapaxes(1, 2) * np.diag(precision)[:, None, None]
        blocks = gram + prior[..., None] * np.eye(len(self.design))
        within, applied = _within(blocks, prior)
        moves = (within.swapaxes(1, 2) @ weighted).swapaxes(0, 1)
        shares = np.einsum("gik,ika->gai", self.prior, within**2)
        diagonal = shares[..., None] * np.eye(len(prior))
        across = _inverse_root(moves @ moves.swapaxes(1, 2) * precision + diagonal.sum(0))
        across = across @ np.linalg.eigh(across @ diagonal[2] @ across)[1]
        shares = np.einsum("gai,aij->gja", shares[1:], across**2)
        return Factors(within, applied, across.transpose(1, 2, 0), (1 - 1e-4) * shares)

    def solve(self, pulls: HostArray, factors: Factors) -> HostArray:
        """Multiply each of some slopes by the coefficients' covariance, by conjugate gradients."""
        within, _, across, _ = factors

        def precondition(x: HostArray) -> HostArray:
            white = np.einsum("dia,ija->dja", (x.swapaxes(0, 1) @ within).swapaxes(0, 1), across)
            return (np.einsum("ija,dja->ida", across, white) @ within.swapaxes(1, 2)).swapaxes(0, 1)

        def inner(a: HostArray, b: HostArray) -> HostArray:
            return (a * b).sum((1, 2), keepdims=True) + 1e-300

        solution, direction, size = 0 * pulls, 0 * pulls, np.ones(1)
        for _ in range(ITERATIONS):
            step = precondition(pulls)
            size, before = inner(pulls, step), size
            direction = step + size / before * direction
            image = self.pull(self.free * direction @ self.design) + self.prior.sum(0) * direction
            length = size / inner(direction, image)
            solution, pulls = solution + length * direction, pulls - length * image
        return solution

    def coefficient_map(self, typical: HostArray, uncertainty: HostArray | None) -> CoefficientMap:
        """Make the map about `typical` coefficients. Any `uncertainty` stands in the mean."""
        matrices, within, across, shares = factors = self.factors()
        pulls = -self.prior[1:] * typical
        if uncertainty is not None:
            errors = np.eye(len(typical))[..., None] * uncertainty
            pulls = np.concatenate([pulls, -self.pull(errors)])
        shifts = np.linalg.solve(matrices, self.solve(pulls, factors).transpose(1, 2, 0))
        shifts = np.linalg.solve(across.transpose(2, 0, 1), shifts.swapaxes(0, 1)).T
        return CoefficientMap(typical, within, across, shares, shifts)
