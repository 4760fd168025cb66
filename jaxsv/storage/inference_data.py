"""Handing draws to ArviZ, whose 0.x and 1.x releases differ."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from jaxsv._types import Axes, HostArray
from jaxsv.storage.indexes import coordinate


def to_arviz(
    groups: Mapping[str, Mapping[str, HostArray]], axes: Axes, attrs: Mapping[str, str]
) -> Any:
    """An `InferenceData` under ArviZ 0.x, and a `DataTree` under 1.x."""
    import arviz

    coords = {
        dim: coordinate(pd.Index(index)) for own in axes.values() for dim, index in own.items()
    }
    labels = {"coords": coords, "dims": {name: list(own) for name, own in axes.items()}}
    if arviz.__version__.startswith("0."):
        data = arviz.from_dict(**groups, **labels)
    else:
        data = arviz.from_dict(groups, **labels)
    data.posterior.attrs.update(attrs)
    return data
