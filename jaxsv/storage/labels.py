"""Single labels, time zones and frequencies as JSON values. The tags are part of format 1."""

import datetime as dt
import decimal
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

TEXTUAL: dict[str, tuple[type, Callable[..., str], Callable[[str], object]]] = {
    "float": (float, repr, float),
    "decimal": (decimal.Decimal, str, decimal.Decimal),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "date": (dt.date, dt.date.isoformat, dt.date.fromisoformat),
    "time": (dt.time, dt.time.isoformat, dt.time.fromisoformat),
    "datetime64": (np.datetime64, str, np.datetime64),
}
"""For each tag, a type of label, and the functions that turn it into text and back."""


def encode_zone(zone: dt.tzinfo | None) -> str | float | None:
    """Encode a zone as its IANA name, or as seconds east of UTC. One with neither becomes UTC."""
    if zone is None:
        return None
    file = getattr(zone, "_filename", "").partition("zoneinfo/")[2]  # dateutil keeps no name
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None) or file:
        return str(name)
    return (zone.utcoffset(None) or dt.timedelta()).total_seconds()


def decode_zone(stored: str | float | None) -> dt.tzinfo | None:
    if isinstance(stored, str):
        return pd.DatetimeTZDtype(tz=stored).tz  # pytz under pandas 2, and zoneinfo under 3
    return None if stored is None else dt.timezone(dt.timedelta(seconds=stored))


def encode_offset(offset: pd.offsets.BaseOffset) -> dict[str, Any]:
    """Encode a frequency by its class and arguments, since pandas renames the short aliases."""
    options = dict(offset.kwds)
    if (calendar := options.pop("calendar", None)) is not None:
        options["weekmask"] = "".join(str(int(day)) for day in calendar.weekmask)
        if isinstance(offset.weekmask, str) and np.array_equal(
            np.busdaycalendar(offset.weekmask).weekmask, calendar.weekmask
        ):
            options["weekmask"] = offset.weekmask  # equality depends on its spelling
        options["holidays"] = tuple(calendar.holidays)
    options |= {"n": offset.n, "normalize": offset.normalize}
    return {
        "offset": type(offset).__name__,
        "options": {name: encode_label(value) for name, value in options.items()},
    }


def decode_offset(stored: dict[str, Any]) -> pd.offsets.BaseOffset:
    kind = getattr(pd.offsets, stored["offset"], None)
    if not (isinstance(kind, type) and issubclass(kind, pd.offsets.BaseOffset)):
        raise ValueError(f"pandas has no frequency {stored['offset']!r}")
    return kind(**{name: decode_label(value) for name, value in stored["options"].items()})


def encode_label(label: Any) -> Any:
    """Encode a label as a JSON scalar or as [tag, ...]. An unknown type becomes its text."""
    if isinstance(label, np.generic) and label.dtype.kind in "biufSU":
        label = label.item()
    kind = type(label)
    if label is None or kind in (bool, int, str) or (kind is float and math.isfinite(label)):
        return label
    if label is pd.NA or label is pd.NaT:
        return ["NA" if label is pd.NA else "NaT"]
    if isinstance(label, tuple):
        return ["tuple", *map(encode_label, label)]
    if isinstance(label, dt.datetime):
        tag = "timestamp" if isinstance(label, pd.Timestamp) else "datetime"
        return [tag, label.isoformat(), encode_zone(label.tzinfo)]
    if isinstance(label, dt.timedelta):
        return ["timedelta", pd.Timedelta(label).isoformat()]
    if isinstance(label, pd.Period):
        return ["period", label.ordinal, encode_offset(label.freq)]
    if isinstance(label, pd.Interval):
        return ["interval", encode_label(label.left), encode_label(label.right), label.closed]
    tagged = ([tag, text(label)] for tag, (known, text, _) in TEXTUAL.items() if kind is known)
    return next(tagged, str(label))


def decode_label(stored: Any) -> Any:
    match stored:
        case ["NA"]:
            return pd.NA
        case ["NaT"]:
            return pd.NaT
        case ["tuple", *parts]:
            return tuple(map(decode_label, parts))
        case ["timestamp" | "datetime" as tag, text, zone]:
            moment = pd.Timestamp(text) if tag == "timestamp" else dt.datetime.fromisoformat(text)
            return moment if zone is None else moment.astimezone(decode_zone(zone))
        case ["timedelta", text]:
            return pd.Timedelta(text)
        case ["period", ordinal, offset]:
            return pd.Period(ordinal=ordinal, freq=decode_offset(offset))
        case ["interval", left, right, closed]:
            return pd.Interval(decode_label(left), decode_label(right), closed)
        case [tag, text]:
            return TEXTUAL[tag][2](text)
    return stored
