"""Handing draws to ArviZ, whose 0.x and 1.x releases differ."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from jaxsv._types import HostArray


def to_arviz(
    draws: Mapping[str, HostArray],
    stats: Mapping[str, HostArray],
    y: pd.Series,
    h: HostArray | None,
    columns: dict[str, list[str]],
    attrs: dict[str, Any],
) -> Any:
    """An `InferenceData` under ArviZ 0.x, and a `DataTree` under 1.x."""
    import arviz

    groups = {
        "posterior": dict(draws) | ({} if h is None else {"h": h}),
        "sample_stats": dict(stats),
        "observed_data": {"y": y.to_numpy()},
    }
    time = y.index.to_flat_index().to_numpy()
    labels = {
        "coords": {"time": time} | {f"{name}_column": names for name, names in columns.items()},
        "dims": {"y": ["time"], "h": ["time"]} | {name: [f"{name}_column"] for name in columns},
    }
    if arviz.__version__.startswith("0."):
        data = arviz.from_dict(**groups, **labels)
    else:
        data = arviz.from_dict(groups, **labels)
    data.posterior.attrs.update(attrs)
    return data
