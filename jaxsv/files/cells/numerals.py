"""One number, with any decimal mark, thousands mark, sign and currency."""

import datetime as dt
import math
import re
import unicodedata
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

MISSING = re.compile(
    r"[-\u2013\u2014.:?]*|#?n[./]?[ad]\.?( .*)?|nan|<na>|null|none|nil|missing|holiday|closed"
    r"|k\.a\.|\\n|#[a-z/0]+[!?]|#nv",
    re.I,
)
PLAIN = re.compile(r"[-+]?\d+(\.\d+)?([eE][-+]?\d{1,3})?")
UNIT = r"[A-Z]{0,3}[$€£¥₹₩₽₺₪₫฿¢]|[A-Z]{3}|zł|Kč|kr\.?|Fr\.?|Rs\.?|Ft|TL|руб\.?|[%円元원]"  # noqa: RUF001
FORMATTED = re.compile(
    rf"(?P<lead>[-+(]?) *(?P<before>{UNIT})? *(?P<sign>[-+(]?) *"
    rf"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?[.,]?)(?:[eE](?P<power>[-+]?\d{{1,3}}))?"
    rf"(?P<size>[KMB])? *(?P<tail>[-)]?) *(?P<after>{UNIT})?(?P<end>\)?)"
)
SIZES = {None: 0, "K": 3, "M": 6, "B": 9}
LOOKALIKES = str.maketrans("\u2212\u2013\u2019", "--'")
GROUPED = {  # the groups of two are India's
    mark: re.compile(
        rf"(\d*|[1-9]\d{{0,2}}(?:[{other}' ]\d{{2,3}})*[{other}' ]\d{{3}})(?:[{mark}](\d*))?"
    )
    for mark, other in (".,", ",.")
}
UNCALCULATED = "(a formula with no stored value)"


class TypedNumber(str):
    """A number that a file holds as one, so that no mark is in doubt."""


class ParsedNumber(NamedTuple):
    """A cell's value under each decimal mark that suits it, and its currency or percent sign."""

    values: dict[str, float]
    unit: str = ""


def as_cell(value: Any) -> str:
    """A typed value as text that reads back the same."""
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, Real | Decimal) and not isinstance(value, bool):
        return TypedNumber(str(value).removesuffix(".0")) if math.isfinite(value) else str(value)
    if isinstance(value, dt.timedelta):  # a time of day, formatted as a duration
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return str(value).strip()


def is_missing(cell: str) -> bool:
    return MISSING.fullmatch(cell) is not None


def read_number(cell: str) -> ParsedNumber | None:
    """None if the cell is not a number in any convention."""
    if isinstance(cell, TypedNumber):
        return ParsedNumber(dict.fromkeys(".,", float(cell)))
    text = unicodedata.normalize("NFKC", cell).translate(LOOKALIKES).strip("'")
    if len(cell) > 400 or not (found := FORMATTED.fullmatch(" ".join(text.split()))):
        return None
    signs = "".join(found.group("lead", "sign", "tail", "end"))
    if signs not in ("", "+", "-", "()"):
        return None
    sign, power = -1 if signs in ("-", "()") else 1, int(found["power"] or 0) + SIZES[found["size"]]
    values = {
        mark: sign * float(f"0{re.sub(r'[^0-9]', '', parts[1])}.{parts[2] or 0}e{power}")
        for mark in ".,"
        if (parts := GROUPED[mark].fullmatch(found["digits"]))
    }
    if found["power"] and len(values) == 2:  # a mantissa has no thousands
        values = {mark: values[mark] for mark in values if mark in found["digits"]} or values
    if not values or not all(map(math.isfinite, values.values())):
        return None
    return ParsedNumber(values, found["before"] or found["after"] or "")


def is_number(cell: str) -> bool:
    """A formula counts, so that its column is refused and not passed over."""
    return bool(cell and (PLAIN.fullmatch(cell) or cell == UNCALCULATED or read_number(cell)))
