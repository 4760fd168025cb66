"""A sampler's state or tuning as flat arrays, for a file that knows nothing of its structure."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import PyTree

from jaxsv._types import HostArray

TUNING_VERSION = 4
"""Raise this when a tuning or `log_ratio` changes its meaning while the shapes stay the same."""


class Packed(NamedTuple):
    """The leaves of a pytree, flattened, and what the tree looked like."""

    signature: str
    leaves: list[HostArray]


def _signature(tree: PyTree) -> str:
    leaves = jax.tree.leaves_with_path(tree)
    parts = (f"{jax.tree_util.keystr(path)} {x.dtype}{list(x.shape)}" for path, x in leaves)
    return "; ".join([f"version {TUNING_VERSION}", *parts])


def pack(tree: PyTree) -> Packed:
    """Flatten a pytree of arrays, unless it is packed already."""
    if isinstance(tree, Packed):
        return tree
    tree = jax.tree.map(np.asarray, tree)
    return Packed(_signature(tree), [leaf.ravel() for leaf in jax.tree.leaves(tree)])


def unpack(packed: Packed, shapes: PyTree) -> PyTree:
    """Rebuild a packed pytree, or return None if it is not the one that `shapes` describes."""
    if packed.signature != _signature(shapes):
        return None
    wanted, structure = jax.tree.flatten(shapes)
    pairs = zip(packed.leaves, wanted, strict=True)
    return jax.tree.unflatten(
        structure, [leaf.reshape(x.shape).astype(x.dtype) for leaf, x in pairs]
    )
