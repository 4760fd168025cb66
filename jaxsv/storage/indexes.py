"""A pandas index as a JSON value, and back. The names of kinds and keys are part of format 1."""

import contextlib
from typing import Any

import numpy as np
import pandas as pd

from jaxsv._types import HostArray
from jaxsv.errors import DataWarning, warn
from jaxsv.inputs.calendar import as_dates, decategorize
from jaxsv.storage.labels import (
    decode_label,
    decode_offset,
    decode_zone,
    encode_label,
    encode_offset,
    encode_zone,
)


def _encode(index: pd.Index) -> dict[str, Any]:
    stored: dict[str, Any]
    if isinstance(index, pd.MultiIndex):
        codes = [level.tolist() for level in index.codes]
        return {"kind": "multi", "levels": list(map(_encode, index.levels)), "codes": codes}
    if isinstance(index, pd.RangeIndex):
        stored = {"kind": "range", "range": [index.start, index.stop, index.step]}
    elif isinstance(index, pd.CategoricalIndex):
        stored = {"kind": "categorical", "categories": _encode(index.categories)}
        stored |= {"codes": index.codes.tolist(), "ordered": bool(index.ordered)}
    elif isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex | pd.PeriodIndex):
        offset = None if index.freq is None else encode_offset(index.freq)
        stored = {"kind": "period", "ticks": index.array.view("i8").tolist(), "freq": offset}
        if isinstance(index, pd.DatetimeIndex):
            stored |= {"kind": "datetime", "unit": index.unit, "zone": encode_zone(index.tz)}
        elif isinstance(index, pd.TimedeltaIndex):
            stored |= {"kind": "timedelta", "unit": index.unit}
    else:
        labels = list(map(encode_label, index))
        stored = {"kind": "labels", "labels": labels, "dtype": str(index.dtype)}
    return stored | {"name": encode_label(index.name)}


def _decode_times(stored: dict[str, Any]) -> pd.Index:
    ticks = np.array(stored["ticks"], np.int64)
    if stored["kind"] == "period":
        return pd.PeriodIndex.from_ordinals(ticks, freq=decode_offset(stored["freq"]))
    index = pd.Index(ticks.view(f"{stored['kind']}64[{stored['unit']}]"))
    if stored.get("zone") is not None:
        index = index.tz_localize("UTC").tz_convert(decode_zone(stored["zone"]))
    if stored["freq"] is not None:
        with contextlib.suppress(TypeError, ValueError):  # the dates are right without it
            index = type(index)(index, freq=decode_offset(stored["freq"]))
    return index


def decode_index(stored: dict[str, Any]) -> pd.Index:
    index: pd.Index
    match stored["kind"]:
        case "multi":
            levels: list = list(map(decode_index, stored["levels"]))
            return pd.MultiIndex(levels, stored["codes"], names=[level.name for level in levels])
        case "range":
            index = pd.RangeIndex(*stored["range"])
        case "categorical":
            dtype = pd.CategoricalDtype(decode_index(stored["categories"]), stored["ordered"])
            index = pd.CategoricalIndex(pd.Categorical.from_codes(stored["codes"], dtype=dtype))
        case "labels":
            labels = list(map(decode_label, stored["labels"]))
            index = pd.Index(labels, dtype=object, tupleize_cols=False)
            # The type may be that of a package which is not installed here.
            with contextlib.suppress(ImportError, NotImplementedError, TypeError, ValueError):
                index = index.astype(stored["dtype"])
        case _:
            index = _decode_times(stored)
    index.name = decode_label(stored["name"])
    return index


def _same(label: object, other: object) -> bool:
    return label is other or (label == other) is True or repr(label) == repr(other)


def store_label(what: str, label: object) -> Any:
    """Encode a label as JSON, and warn if `what` will not come back the same."""
    stored = encode_label(label)
    if not ((back := decode_label(stored)) is label or _same(back, label) or back == label):
        warn(f"Saving changes {what} from {label!r} to {back!r}.", DataWarning)
    return stored


def store_index(what: str, index: pd.Index) -> dict[str, Any]:
    """Encode an index as JSON, and warn if `what` will not come back the same."""
    try:
        back = decode_index(stored := _encode(index))
    except (KeyError, TypeError, ValueError):  # such as distinct objects that share their text
        back = decode_index(stored := _encode(pd.Index(list(map(str, index)), dtype=object)))
    for name in index.names:
        store_label(f"the name of {what}", name)
    aspects = {
        "type": (index.dtype, back.dtype),
        "frequency": (getattr(index, "freq", None), getattr(back, "freq", None)),
    }
    if not index.equals(back):
        pairs = (pair for pair in zip(index, back, strict=True) if not _same(*pair))
        aspects["labels, such as one"] = next(pairs, (None, None))
    changes = [
        f"its {key} from {a!r} to {b!r}" for key, (a, b) in aspects.items() if not _same(a, b)
    ]
    if changes:
        warn(f"Saving changes {what}: {'; '.join(changes)}.", DataWarning)
    return stored


def coordinate(index: pd.Index) -> HostArray:
    """Convert labels to what any netCDF reader shows: numbers, durations, UTC dates or text."""
    index = decategorize(index)
    dates = None if index.inferred_type == "string" else as_dates(index)
    if dates is not None and not dates.hasnans:
        with contextlib.suppress(OverflowError, ValueError):  # beyond the range of nanoseconds
            dates = dates.to_timestamp() if isinstance(dates, pd.PeriodIndex) else dates
            return (dates.tz_convert(None) if dates.tz else dates).as_unit("ns").to_numpy()
    if (values := index.to_flat_index().infer_objects().to_numpy()).dtype.kind in "biufm":
        return values
    # HDF5 takes neither a null character nor half of a surrogate pair.
    texts = (str(label).replace("\0", " ").encode(errors="replace").decode() for label in index)
    return np.array(list(texts), object)
