"""Handing draws to ArviZ, whose 0.x and 1.x releases differ."""

from collections.abc import Mapping
from typing import Any

from jaxsv._types import Axes, HostArray
from jaxsv.storage.runs import coordinates


def to_arviz(
    groups: Mapping[str, Mapping[str, HostArray]], axes: Axes, attrs: Mapping[str, str]
) -> Any:
    """Make an `InferenceData` under ArviZ 0.x, or a `DataTree` under 1.x."""
    import arviz

    coords = coordinates({dim: x for dims in axes.values() for dim, x in dims.items()})
    labels = {"coords": coords, "dims": {name: list(dims) for name, dims in axes.items()}}
    if arviz.__version__.startswith("0."):
        data = arviz.from_dict(**groups, **labels)
    else:
        data = arviz.from_dict(groups, **labels)
    data.posterior.attrs.update(attrs)
    return data
